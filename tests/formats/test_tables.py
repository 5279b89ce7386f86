import gzip
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glmcube import InputError
from glmcube.base import limits
from glmcube.formats import decoding
from glmcube.formats.tables import delimited, rows
from glmcube.formats.tables.table import read_table

NAMES = {"a": ["semi-major axis"], "e": ["ecc"], "peri": ["omega"], "node": ["Omega"]}


def read(path, **options):
    table = read_table(path, NAMES, required=["a", "e"], **options)
    return [table.numbers("a").tolist(), table.numbers("e").tolist()]


@pytest.mark.parametrize(
    "text",
    [
        "a e\n1.5 0.25\n2 0.5\n",
        "# a   e\n  1.5\t0.25\n\n  2.0   5e-1  \n",
        "Orbits drawn in 2018, sample 2\n\nSemi-major axis (au);ECC\n1,5;0,25\n2;0,5",
        "| a | e |\n|---|---|\n| 1.5 | 0.25 |\n| 2 | 0.5 |\n",
        "a,e\nau,-\n1.5,0.25\na,e\n2,0.5\nTotal,0.75\n",
        "# a; e; node\n# au; ; deg\n# ---; ---; ---\n1.5; 0.25; 1\n2; 0.5; 1\n",
        "size,shape,turn\na,e,node\n1.5,0.25,1\n2,0.5,1\n",
        '"a" "e"\n"1" 1.5 0.25\n"2" 2 0.5\n',
        "name,a,e\n#1,1.5,0.25\n#2,2,0.5\n",
        "1.5 0.25 10\n2.0D+00 0.5 20\n",
        "1,5;0,25;10\n2;0,5;20\n",
        "1.5, 0.25, 10\n2, 0.5, 20\n",
    ],
)
def test_forms_of_one_table(saved, text):
    assert read(saved(text), headerless=["a", "e"]) == [[1.5, 2], [0.25, 0.5]]


def test_an_exact_header_wins_over_one_in_another_case(saved):
    table = read_table(saved("Omega omega\n1 2\n"), NAMES)
    assert (table.numbers("node")[0], table.numbers("peri")[0]) == (1, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,e\n1,5,0,25\n", "line 2: 4 cells where the table has 2"),
        ("a,x,e\n1,2,3\n1,3\n", "line 3: 2 cells"),
        ("a e x\n1 2 3\n1 3\n", "line 3: 2 cells"),
        ("a,e,x\n1,0.25,3\n1,0.2", "line 3: the file ends in the middle"),
        ('a,e,x\n1,2,"open\n3,4,b\n', "line 2: a quote opens"),
        ('a,e,x\n1,2,"open\n3,4,"again\n5,6,c\n', "line 2: a quote opens"),
        ('a,e,x\n1,2,"two\nlines"\n\n3,four,c\n', "line 5, column 'e': 'four' is not a number"),
        ("1,2,3\na,e,x\n4,5,6\n".replace("1,2,3", "7,8,9"), "line 1: this looks like data"),
        ("a,e,ecc\n1,2,3\n", "'e' and 'ecc' differ"),
        ("q w z\n1 2 3\n", "no column for a among 'q', 'w', 'z'"),
        ("a;e\n1,234;2\n", "decimals or thousands"),
        ("\n \n", "the file is empty"),
        ("<!DOCTYPE html><html>Not found</html>", "a web page"),
    ],
)
def test_refusals_name_the_place_and_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text), headerless=["a", "e"])


@pytest.mark.parametrize(
    ("row", "options", "a"),
    [
        ("1,234;0,5", {}, 1.234),
        ("1,234;0.5", {}, 1234),
        ("1.234;0,5", {}, 1234),
        ("1.234;0.5", {}, 1.234),
        ("1.234,5;2", {}, 1234.5),
        ("1 234,5;2", {}, 1234.5),
        ("1,234,567;2", {}, 1234567),
        ("1,234;2", {"decimal": ","}, 1.234),
        ("1,234;2", {"decimal": "."}, 1234),
    ],
)
def test_a_comma_is_settled_by_the_other_numbers(saved, row, options, a):
    assert read(saved(f"a;e\n{row}\n"), **options)[0] == [a]


def test_rows_are_limited_in_every_format(saved, tmp_path, monkeypatch):
    frame = pd.DataFrame({"a": [1.0] * 4, "e": 0.5})
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_excel(tmp_path / "a.xlsx")
    sources = [frame, tmp_path / "a.parquet", tmp_path / "a.xlsx", saved(frame.to_csv())]
    sources.append(saved(frame.to_json(orient="records"), "a.json"))
    assert all(read(source)[0] == [1] * 4 for source in sources)
    monkeypatch.setattr(limits, "ROWS", 3)
    for source in sources:
        with pytest.raises(InputError, match="rows: 4 is past the limit of 3"):
            read(source)


@pytest.mark.parametrize(
    ("start", "row"), [(b"a,e\n", b"1,2\n"), (b"a,e\r", b"1,2\r"), (b"[", b"[1],")]
)
def test_too_many_rows_are_refused_before_they_are_held(saved, monkeypatch, start, row):
    monkeypatch.setattr(limits, "ROWS", 15_000_000)
    monkeypatch.setattr(decoding, "_HELD", 2**20)
    path = saved(gzip.compress(start) + gzip.compress(row * 1_000_000) * 20)
    tracemalloc.start()
    with pytest.raises(InputError, match="rows read so far: .* past the limit of 15,000,000"):
        read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6  # the rows are 80 MB


def test_a_long_irregular_file_keeps_its_rows_and_their_lines(saved, monkeypatch):
    monkeypatch.setattr(rows, "_ROWS_AT_ONCE", 100)
    table = read_table(
        saved("a,e\n\n" + "".join(f"{i},0\n" for i in range(999)) + "The end"), NAMES
    )
    np.testing.assert_array_equal(table.numbers("a"), np.arange(999))
    assert table["a"].place(998).endswith("line 1001")
    assert table.skipped == {"comment or note": 1}


@given(
    st.lists(
        st.tuples(st.text(' ,;"#\tx1', max_size=4), st.integers(), st.floats(0, 1)), min_size=1
    ),
    st.sampled_from(",;\t"),
)
def test_arrow_and_the_csv_module_split_alike(tmp_path_factory, cells, delimiter):
    path = tmp_path_factory.getbasetemp() / "split.csv"
    frame = pd.DataFrame(cells, columns=["note", "a", "e"])[["a", "note", "e"]]
    frame.to_csv(path, sep=delimiter, index=False)
    expected = [[float(a) for _, a, _ in cells], [e for _, _, e in cells]]
    assert read(path) == expected
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_split_regular", lambda *_: None)
        assert read(path) == expected
