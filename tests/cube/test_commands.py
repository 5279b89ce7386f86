import pytest
from making import rows, scattered

import glmcube
from glmcube import InputError
from glmcube.cli import main
from glmcube.cube.identity import cube_key
from glmcube.study.description import read_description
from glmcube.study.inputs import read_inputs

SMALL = ["--polygons", "20", "--covariate-method", "centroid"]
EXCLUDE = ["G17 from 2020-03-01 to 2020-06-01", "within 900 km of 5N, 105W"]


def run(*words):
    return main([str(word) for word in words])


def test_the_commands_and_a_study_file_cut_alike(tmp_path, capsys):
    events, study = tmp_path / "events.csv", tmp_path / "study.toml"
    built, whole, narrowed = (tmp_path / name for name in ("built", "whole", "narrowed"))
    scattered().to_csv(events, index=False)
    cuts = ["--end", "2020-12-01", "--eras", "2020-04-01,2020-09-01"]
    cuts += [word for text in EXCLUDE for word in ("--exclude", text)]
    assert run("build", events, "-o", built, *SMALL, *cuts) == 0
    assert "from counts and exposure: within 900 km of 5N 105W" in capsys.readouterr().out
    assert run("build", events, "-o", whole, *SMALL) == 0
    assert run("narrow", whole, "-o", narrowed, *cuts) == 0
    study.write_text(
        '[catalogues.events]\npath = "events.csv"\npolygons = 20\ncovariate_method = "centroid"\n'
        f"end = 2020-12-01\neras = [2020-04-01, 2020-09-01]\nexclude = {EXCLUDE}"
    )
    cubes = [*read_inputs(read_description(study), study)[1].values()]
    cubes += [glmcube.open_cube(built), glmcube.open_cube(narrowed)]
    assert len({cube_key(cube) for cube in cubes}) == 1
    assert cubes[0]["era"].values.tolist() == [cubes[0].attrs["start"], "2020-04-01", "2020-09-01"]

    # New seeds of a narrowed cube come from a build with the same cuts.
    assert run("build", events, "-o", narrowed, *SMALL, *cuts, "--seeds", 2, "--add-seeds") == 0
    assert glmcube.open_cube(narrowed).sizes["seed"] == 2


def test_a_cube_of_no_detections_is_not_written(tmp_path, capsys):
    rows(("2020-06-01", 60, 20, "G16")).to_csv(tmp_path / "far.csv", index=False)
    assert run("build", tmp_path / "far.csv", "-o", tmp_path / "c.zarr") != 0
    assert "1 outside the field of view of G16" in capsys.readouterr().err
    assert not (tmp_path / "c.zarr").exists()


def test_a_stored_cube_keeps_its_own_table_for_further_seeds(tmp_path):
    events, table, path = tmp_path / "events.csv", tmp_path / "old.toml", tmp_path / "c.zarr"
    rows(("2024-06-01", 0, -105, "G16,G18")).to_csv(events, index=False)
    table.write_text(
        '[satellites.G18]\nlongitude = -137.2\noutlines = { upright = "G17-upright" }\n'
        "schedule = [{ start = 2023-01-04 }]"
    )
    assert run("build", events, "-o", path, *SMALL, "--satellite-table", table) == 0
    today = glmcube.build_cube(events, polygons=20, covariate_method="centroid", seeds=2)
    with pytest.raises(InputError, match="satellite table.*satellite_table=glmcube.open_cube"):
        glmcube.save_cube(today, path, add_seeds=True)
    assert run("build", events, "-o", path, *SMALL, "--seeds", 2, "--add-seeds") == 0
    cube = glmcube.open_cube(path)
    assert (cube.sizes["seed"], cube["satellite_lon"].values.tolist()) == (2, [-75.2, -137.2])
