"""The expected counts are those of the README beside the data."""

import pytest

from glmcube import read_detections


@pytest.mark.parametrize(
    ("name", "rows", "placed"),
    [
        ("cneos_api_2026-05.json", 1060, 874),
        ("cneos_website_2022-08.csv", 929, 739),
        ("cneos_website_2025-10_9col.csv", 1045, 859),
        ("cneos_excel_resaved_2021-10.csv", 876, 690),
    ],
)
def test_cneos(shared, name, rows, placed):
    frame = read_detections(shared / "cneos" / name)
    assert (frame.attrs["rows"], len(frame)) == (rows, placed)
    assert frame.attrs["left_out"] == {"no position": rows - placed}
    assert set(frame.satellite) == {"USG"}
    by_minute = frame.set_index(frame.time.dt.strftime("%Y-%m-%d %H:%M"))
    assert by_minute.loc["2013-02-15 03:20", ["lat", "lon"]].tolist() == [54.8, 61.1]  # Chelyabinsk
    assert by_minute.loc["2016-02-06 13:55", ["lat", "lon"]].tolist() == [-30.4, -25.5]


def test_the_sites_three_layouts_agree(shared):
    names = ["site_api_iso.json", "site_api_epoch_ms.json", "site_export.csv"]
    iso, epoch, export = (read_detections(shared / "formats" / name).iloc[:, :6] for name in names)
    assert iso.satellite.tolist() == ["G16", "G17", "G17", "G18", "G19"]
    assert iso.rating.tolist() == [3, 3, 1, 2, 2]
    assert iso.equals(epoch)
    assert iso.equals(export)


def test_the_pipelines_layouts(shared):
    old, new = (read_detections(shared / f"formats/pipeline_{year}.csv") for year in (2022, 2025))
    assert old.confidence.tolist() == [0.98, 0.91, 0.7]
    assert old.attrs["left_out"] == {"repeat within 5 s": 1}
    assert new.confidence.tolist() == [0.97, 0.85]


def test_positions_without_times(shared):
    frame = read_detections(shared / "detections/human_positions.csv")
    assert (frame.attrs["rows"], frame.attrs["left_out"]) == (3754, {})
    assert frame.time.isna().all()


def test_times_without_positions(shared):
    path = shared / "detections/pipeline_times.csv"
    every, frame = read_detections(path, repeat_seconds=0), read_detections(path)
    gaps = every.sort_values("time").groupby("satellite").time.diff().dt.total_seconds()
    assert len(every) == 9565
    assert len(frame) == 9565 - (gaps <= 5).sum() < 9565
    assert frame.lat.isna().all()


def test_the_global_meteor_networks_summary(shared):
    path = shared / "meteors/traj_summary_20220304_solrange_344.0-345.0.txt"
    frame = read_detections(path, columns={"lat": "LatBeg", "lon": "LonBeg"})
    assert (len(frame), frame.attrs["left_out"]) == (534, {})
    assert str(frame.time[0]) == "2022-03-04 22:07:41.940752"
    assert (frame.HtBeg > frame.HtEnd).all()
    assert frame.speed.between(10, 75).all()
