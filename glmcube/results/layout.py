"""The names of the files in a study's folder."""

RECORD, CATALOG, REPORT, THEORY = "study.json", "intake_catalog.yaml", "report.html", "theory.zarr"
PATHS = {
    "detections": "detections/{}.parquet",
    "cubes": "cubes/{}.zarr",
    "posteriors": "posteriors/{}.zarr",
}
