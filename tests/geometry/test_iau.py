import pytest

from glmcube.geometry import iau
from glmcube.geometry.showers import Shower, get_shower

HEADINGS = (
    ":  LP IAUNo AdNo Code  shower name  activity s LaSun Ra De dRa dDe Vg a q e peri node inc N"
    "  Group CG  Parent body  Remarks Ote References"
)
CITED = "Jenniskens et al., 2016, Icarus, 266, 331"
ROWS = [
    "1|900|0|AAA|Firstids|annual|1|10|20|-30|||40|||||||900|0|0|||T|1) Someone, 2001",
    f"2|900|1|AAA|Firstids|annual|1|11|21|-31|||41|||||||100|0|0||a remark|T|2) {CITED}",
]


def quoted(row):
    return '"' + row.replace("|", '"|"').replace("a remark", "a | bar") + '"'


@pytest.mark.parametrize(
    "lines",
    [
        [HEADINGS, *map(quoted, ROWS)],
        [f"{HEADINGS} LT SD", *(quoted(f"{row}|LT|SD") for row in ROWS)],
        ROWS,
        [f"{row}|LT|SD" for row in ROWS],
    ],
    ids=["before 2022", "February 2022", "bare", "bare February 2022"],
)
def test_every_edition_gives_the_preferred_solution(saved, lines):
    shower = get_shower("AAA", saved("\n".join(lines)))
    assert shower == Shower("AAA", "Firstids", 11, 21, -31, 41, CITED)


def test_todays_list_reads_the_same_without_its_headings(shared, saved):
    path = shared / "showers/streamestablisheddata2026.txt"
    rows = [line for line in path.read_bytes().splitlines() if line.startswith(b'"')]
    headed, bare = (
        [
            [row[key] for key in ("name", "los", "ra", "de", "vg", "flags", "n", "cited")]
            for solutions in iau.read_solutions(file).values()
            for row in solutions
        ]
        for file in (path, saved(b"\n".join(rows)))
    )
    assert headed == bare
    assert sorted(row[-1][:2] for row in headed) == sorted(
        row.decode("latin-1").rpartition("|")[2].strip(' "')[:2] for row in rows
    )
