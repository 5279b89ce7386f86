import gzip
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glmcube import GlmcubeWarning, InputError
from glmcube.theory import read_orbits

EXPECTED = [[1.458, 0.223, 10.83, 178.9], [2.5, 0.6, 150.0, 20.5]]
MPC = [
    {"H": 10.4, "M": 198.7, "Peri": 178.9, "Node": 304.3, "i": 10.83, "e": 0.223, "a": 1.458}
    | {"Principal_desig": "A898 PA", "Perihelion_dist": 1.13, "Other_desigs": ["1956 PC"]},
    {"Peri": 20.5, "Node": 3.0, "i": 150.0, "e": 0.6, "a": 2.5, "Principal_desig": "2099 XX"},
]
FORMS = {
    "Granvik's own": "  1.458 0.223  10.83 304.3 178.9 198.7 17.5\n  2.5 0.6 150 3 20.5 1 24\n",
    "Granvik's with a header": (
        "a e inc Omega argPeri meanAnomaly H objId\n"
        "1.458 0.223 10.83 304.3 178.9 198.7 17.5 7\n2.5 0.6 150 3 20.5 1 24 8\n"
    ),
    "Minor Planet Center": json.dumps(MPC),
    "JPL": "full_name,e,a,q,i,om,w\nEros,.223,1.458,1.1,10.83,304.3,178.9\nX,.6,2.5,1,150,3,20.5\n",
    "two omegas": "a,e,i,omega,Omega\n1.458,0.223,10.83,178.9,304.3\n2.5,0.6,150,20.5,3\n",
    "Greek": "a,e,i,Ω,ω\n1.458,0.223,10.83,304.3,178.9\n2.5,0.6,150,3,20.5\n",
    "lower case": "a,e,inc,omega,argperi\n1.458,0.223,10.83,304.3,178.9\n2.5,0.6,150,3,20.5\n",
    "spreadsheet": (
        "My orbits\n\nSemi-major axis (AU);Eccentricity;Inclination (°);Argument of perihelion\r\n"
        "1,458;0,223;10,83;178,9\r\n2,500;0,6;150;20,5\r\n"
    ),
    "radians": "a,e,i [rad],peri_rad\n1.458,0.223,0.1890192,3.122394\n2.5,0.6,2.617994,0.3577925\n",
}


def write(folder, content, name="orbits.txt"):
    (folder / name).write_text(content, encoding="utf-8", newline="")
    return folder / name


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_orbits(tmp_path, form):
    orbits = read_orbits(write(tmp_path, FORMS[form]))
    assert list(orbits) == ["a", "e", "i", "peri"]
    np.testing.assert_allclose(orbits, EXPECTED, rtol=1e-6)


def test_the_minor_planet_centers_download_keeps_its_designations(tmp_path):
    (path := tmp_path / "nea_extended.json.gz").write_bytes(gzip.compress(json.dumps(MPC).encode()))
    assert list(read_orbits(path).index) == ["A898 PA", "2099 XX"]


@given(
    st.lists(st.tuples(st.floats(0.1, 999), st.floats(0, 0.99), st.floats(7, 180)), min_size=1),
    st.permutations(["a", "e", "i", "peri"]),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_saved_table_comes_back(tmp_path_factory, rows, order, marks, encoding):
    table = pd.DataFrame(rows, columns=["a", "e", "i"]).assign(peri=lambda t: 2 * t["i"])
    path = tmp_path_factory.mktemp("orbits") / "saved.csv"
    table[order].to_csv(path, sep=marks[0], decimal=marks[1], encoding=encoding, index=False)
    np.testing.assert_array_equal(read_orbits(path), table)


def test_only_repeats_across_files_are_left_out(tmp_path):
    first = write(tmp_path, "objId,a,e,i,w\n1,2,.5,10,20\n1,2,.5,10,20\n2,3,.5,10,20\n", "1.csv")
    second = write(tmp_path, "objId,a,e,i,w\n1,2,.5,10,20\n2,4,.5,10,20\n", "2.csv")
    with pytest.warns(GlmcubeWarning, match="1 of 5 orbits repeat"):
        assert list(read_orbits([first, second])["a"]) == [2, 2, 3, 4]
    weighted = write(tmp_path, "a,e,i,w,weight\n2,.5,10,20,3\n", "3.csv")
    with pytest.raises(InputError, match="Only some of"):
        read_orbits([first, weighted])


def test_unmarked_radians_warn():
    table = pd.DataFrame({"a": 2, "e": 0.5, "i": 0.2, "peri": [1, 2.5, 4, 6.1]})
    with pytest.warns(GlmcubeWarning, match="if they are radians"):
        read_orbits(table)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,e,i,w\n2,.5,10,20\n-2,1.5,10,20\n", "line 3, column 'e': '1.5' is not from 0"),
        ("a,e,i,w\n2,.5,10,20\n2,.5,,20\n", "line 3, column 'i'.* missing"),
        ("a,e,i,w\n2,.5,190,20\n", "not from 0° to 180°"),
        ("a,e,i,w\n299195741,.5,10,20\n", "no semi-major axis in au"),
        ("a (km),e,i,w\n7000,.5,10,20\n", "the unit 'km'"),
        ("a,e,i,w,weight\n2,.5,10,20,-1\n", "is negative"),
        ("a,e,i,Omega\n2,.5,10,20\n", "no column for the argument of perihelion"),
        ("a,e,i,w,peri\n2,.5,10,20,30\n", "'w' and 'peri' differ"),
        ("2 .5 10 20\n3 .5 10 20\n", "4 columns and no header"),
        ("7 2 .5 10 20 30 40 18\n8 2 .5 10 20 30 40 18\n", "8 columns and no header"),
        ("2 .5 10 20 30 40 18\n2 .5 10 20 3", "line 2"),
        ("a,e,i,w\n", "no orbits"),
    ],
)
def test_a_faulty_file_names_the_place(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"orbits\.txt.*{message}"):
        read_orbits(write(tmp_path, content))
