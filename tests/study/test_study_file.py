import re
from pathlib import Path

import pytest

import glmcube
from glmcube import InputError
from glmcube.models.planning import make_plan
from glmcube.study.description import Covariate, CubeOptions, Fit, read_description
from glmcube.study.inputs import read_inputs

ROOT = Path(__file__).parents[2]
STUDY = """
[cube]
start = 2020-01-01
polygons = 40
covariate_method = 'mean'
[catalogues]
machine = "events.csv"
[fits.first]
model = 1
"""


def described(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.toml").write_text(text, encoding=encoding)
    return read_description(tmp_path / "study.toml")


@pytest.mark.parametrize("path", ["catalogs/paper.toml", "glmcube/study/demo.toml"])
def test_the_shipped_studies_hold_the_twelve_models(path):
    study = read_description(ROOT / path)
    assert [fit.model for fit in study.fits.values() if fit.model] == list(range(1, 13))
    assert [name for name in study.fits if study.cube_of(name) == "human"] == ["model2"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    typed = STUDY.replace("\n", "\r\n").replace("40", "'40'").replace("'mean'", "'Mean'")
    typed = typed.replace("2020-01-01", '"2020-01-01T00:00Z"')
    assert described(tmp_path, typed, encoding) == described(tmp_path, STUDY)


def test_own_options_lie_over_the_shared_ones(tmp_path):
    study = described(
        tmp_path,
        STUDY + "min-confidence = 0.9\ndraws = 7\n[sampling]\ndraws = 9\nchains = 3\n"
        "[catalogues.other]\npath = 'x'\ncube = false\npolygons = 5",
    )
    options = study.fit_options("first")
    assert (options.draws, options.chains, options.min_confidence) == (7, 3, 0.9)
    assert study.cube_options("other")["polygons"] == 5
    assert study.cube_options("other")["start"] == "2020-01-01"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("polygons", "polygon", "cube: unknown key 'polygon'. Did you mean 'polygons'"),
        ("40", "'many'", "cube.polygons: 'many' is not allowed"),
        ("40", "true", "cube: polygons is true"),
        ("2020-01-01", "'01/02/2020'", "cube.start: .*01/02/2020"),
        ("model = 1", "model = 1\nmodel = 2", "line 10"),
        ("model = 1", "model = 14", "fits.first.model: 14"),
        ("model = 1", "catalogue = 'human'", "fits.first.catalogue: .*Available: machine"),
        ("model = 1", "bias = '''__import__('os')'''", "fits.first.bias: Formula"),
        ("fits.first", 'fits."../up"', "a name has up to 64"),
        ("fits.first", 'fits."{{ env(HOME) }}"', "a name has up to 64"),
        ("fits.first", "fits.Machine", "'machine' is reserved or used twice"),
        ('machine = "events.csv"', "", "catalogues"),
    ],
)
def test_a_fault_names_the_file_and_the_key(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"study.toml.*{message}"):
        described(tmp_path, STUDY.replace(old, new))


def test_a_missing_input_stops_the_study_before_any_work(tmp_path, monkeypatch):
    described(tmp_path, STUDY)
    with pytest.raises(InputError, match="study.toml: catalogues.machine: .*events.csv"):
        glmcube.run_study(tmp_path / "study.toml", tmp_path / "out")
    monkeypatch.setenv("GLMCUBE_CACHE", str(tmp_path / "cache"))
    with (
        pytest.warns(glmcube.GlmcubeWarning, match="optional covariate"),
        pytest.raises(InputError, match="`glmcube fetch` puts it there"),
    ):
        glmcube.run_study(ROOT / "catalogs/paper.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_manuals_study_can_be_planned_and_its_table_has_every_key(tmp_path):
    page = (ROOT / "docs/studies.md").read_text()
    glmcube.simulate().write(tmp_path)
    (file := tmp_path / "mine.toml").write_text(page.split("```toml")[1].split("```")[0])
    mine = read_description(file)
    cubes = read_inputs(mine, file)[1]
    plans = [make_plan(cubes[mine.cube_of(name)], mine.fit_options(name))[0] for name in mine.fits]
    assert plans[-1].formulas["rate"] == "bs(lat, df=6)"
    keys = {*CubeOptions.model_fields, *Fit.model_fields, *Covariate.model_fields}
    assert [key for key in keys if not re.search(f"`{key}[` ]", page)] == []
