import dataclasses

import pytest

from glmcube import GlmcubeWarning, InputError
from glmcube.geometry import iau
from glmcube.geometry.showers import BUILT_IN, PAPER_SHOWERS, Shower, get_shower

# Made-up showers, in the layout of the lists before 2022.
OLD_LIST = """: Comments
:  LP IAUNo AdNo Code   shower name   activity  s  LaSun  Ra  De  dRa dDe Vg  a  N  References
+23456789
"1"|"900"|"0"|"AAA"|"Firstids "|"annual"|" 1"|"10.0"|"20"|"-30"|" "|" "|"40.5"|" "|" 0012"|"1] One"
"2"|"900"|"1"|"AAA"|"Firstids "|"annual"|" 1"|"11.0"|"21"|"-31"|" "|" "|"41.5"|" "|" 0500"|"2] Two"
"3"|"900"|"2"|"AAA"|"Firstids "|"annual"|"-7"|"12.0"|"22"|"-32"|" "|" "|"42.5"|" "|" 9000"|"3] Bad"
"4"|"901"|"0"|"BBB"|"Secondids"|"annual"|" 1"|"50.0"|"60"|" 70"|" "|" "|"    "|" "|" 0100"|"1] Öne"
"""


@pytest.fixture
def real_list(shared):
    return shared / "showers/streamestablisheddata2026.txt"


@pytest.fixture
def old_list(tmp_path):
    (path := tmp_path / "list.txt").write_text(OLD_LIST, encoding="utf-8")
    return path


def test_built_in_showers_are_the_lists(real_list):
    assert set(PAPER_SHOWERS) == {"LEO", "PER", "ETA", "ORI", "QUA", "GEM", "LYR", "SDA"}
    for code in BUILT_IN:
        assert get_shower(code, real_list) == get_shower(code)


@pytest.mark.filterwarnings("ignore:.*from every other")
def test_listed_showers_have_the_lists_own_ecliptic_radiant(real_list):
    showers = iau.read_solutions(real_list)
    assert len(showers) == 113
    chosen = {code: iau.best_solution(solutions) for code, solutions in showers.items()}
    # Some other sources give the ecliptic radiant as medians of their own.
    preferred = {code: best for code, best in chosen.items() if "2016Icar" in best[1]["cited"]}
    assert len(preferred) > 60
    for code, (numbers, row) in preferred.items():
        shower = Shower(code, row["name"], **numbers)
        assert shower.ecliptic_lat == pytest.approx(float(row["lar"]), abs=0.1), code
        assert shower.ecliptic_lon == pytest.approx(float(row["s_lor"]), abs=0.3), code


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_standing_solution_with_most_meteors_wins(tmp_path, encoding):
    (path := tmp_path / "list.txt").write_text(OLD_LIST, encoding=encoding, newline="\r\n")
    assert get_shower("aaa", path) == Shower("AAA", "Firstids", 11, 21, -31, 41.5, "Two")


def test_names_and_built_in_showers_work_with_a_list(old_list):
    assert get_shower(" firstids", old_list).code == "AAA"
    assert get_shower("Leonids", old_list) is PAPER_SHOWERS["LEO"]


def test_a_solution_far_from_the_others_warns(old_list):
    old_list.write_text(OLD_LIST.replace('"11.0"', '"340"'), encoding="utf-8")
    with pytest.warns(GlmcubeWarning, match="line 5: .* 30° of solar longitude from every other"):
        assert get_shower("AAA", old_list).solar_longitude == 340


def test_an_unknown_shower_lists_the_known(old_list):
    with pytest.raises(InputError, match=r"Did you mean 'LEO'.*PER.*--iau-list"):
        get_shower("LEOO")
    with pytest.raises(InputError, match="AAA, ARI, AUR, BBB"):
        get_shower("ZZZ", old_list)


@pytest.mark.parametrize(
    ("content", "code", "message"),
    [
        (OLD_LIST, "BBB", "line 7: Secondids has no standing solution"),
        (OLD_LIST.replace("41.5", "4x.5"), "AAA", "line 5: speed '4x.5'"),
        (OLD_LIST.replace("-31", "-131"), "AAA", "line 5: Shower AAA: declination"),
        (OLD_LIST[:-40], "AAA", "line 7: the row is cut short"),
        ("<html>Not found</html>", "AAA", "line 1: no IAU column names"),
        ("", "AAA", "no showers"),
    ],
)
def test_a_faulty_list_names_the_line(tmp_path, content, code, message):
    (path := tmp_path / "list.txt").write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        get_shower(code, path)


def test_an_impossible_shower_is_refused():
    with pytest.raises(InputError, match="speed is 70200"):
        dataclasses.replace(PAPER_SHOWERS["LEO"], speed=70200)
