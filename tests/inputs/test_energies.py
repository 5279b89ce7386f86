"""Energies in every written form. All rows are made up, and no spectrum is sampled."""

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

import glmcube
from glmcube import InputError, read_detections
from glmcube.inputs.catalogues.energies import energy_column, kilotons
from glmcube.inputs.catalogues.inspection import describe
from glmcube.spectrum.exposure import NO_ENERGY, rows_and_cells, spectrum_record

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
KT = np.geomspace(0.1, 40, 30)
JOULES = 4.185e12 * KT
# Brown et al. 2002, equation 1, turned round.
RADIATED = 4.185e12 * (KT / 8.2508) ** (1 / 0.885)
EVENTS = pd.DataFrame({"time": pd.date_range("2021-01-01 03:00", periods=30).astype(str)})
EVENTS = EVENTS.assign(lat=np.linspace(-20, 20, 30), lon=-75.0, satellite="USG")
CUTS = dict.fromkeys(["start", "end", "eras", "where", "min_confidence"]) | {"exclude": ()}


def table(columns, **more):
    return EVENTS.assign(**columns, **more)


def impacts(source, energy=None, unit=None, **reading):
    """The kilotons that a spectrum would be fitted to."""
    frame = read_detections(source, **reading)
    return kilotons(frame, "a.csv", *energy_column(frame, "a.csv", energy, unit), None)


def counted(source, energy=None, unit=None):
    """The record and the kilotons, by the steps of `energy_spectrum`."""
    record = spectrum_record(source, CUTS | {"energy": energy, "unit": unit}, {})
    column, unit = energy_column(record.frame, record.source, energy, unit)
    record, rows, _ = rows_and_cells(record, column, unit, 6.0)
    return record, rows["kt"].to_numpy()


# The joules in each unit: those that Astropy knows, and those that only people write.
STANDARD = {"J": 1, "kJ": 1e3, "GJ": 1e9, "TJ": 1e12, "erg": 1e-7, "1e10 J": 1e10, "W s": 1}
TYPED = {"kt": 4.185e12, "kt of TNT": 4.185e12, "kT TNT": 4.185e12, "Mt": 4.185e15, "joules": 1}
TYPED |= {"tons TNT": 4.185e9, "kilotonnes": 4.185e12, "10^10 J": 1e10, "x10^10 joules": 1e10}
FORMATS = {"ecsv": "ascii.ecsv", "fits": "fits", "vot": "votable"}
NAMES = {"energy": JOULES, "Total_Impact_Energy": JOULES, "kineticEnergy": JOULES}
NAMES |= {"Radiated_energy": RADIATED, "luminous_energy": RADIATED, "RadiantEnergy": RADIATED}


@pytest.mark.filterwarnings("ignore:The unit .erg. has been deprecated")
@settings(max_examples=150)
@given(
    st.sampled_from(list(NAMES)),
    st.sampled_from(["{} ({})", "{} [{}]", "row", "column", *FORMATS]),
    st.sampled_from([None, -999, 9999, 99999, 999.9, 0]),
    st.data(),
)
def test_any_form_gives_the_energies(tmp_path_factory, name, form, fill, data):
    sizes = STANDARD if form in FORMATS else STANDARD | TYPED
    if form in ("row", "column"):
        sizes = {unit: size for unit, size in sizes.items() if unit not in ("W s", "x10^10 joules")}
    unit = data.draw(st.sampled_from(list(sizes)))
    values = np.r_[NAMES[name][:-1] / sizes[unit], fill].astype(float)
    path = tmp_path_factory.mktemp("forms") / "events"
    if form in FORMATS:
        written = Table.from_pandas(table({name: values}), units={name: unit})
        written.write(path, format=FORMATS[form])
    elif form == "row":
        header, rows = table({name: values}).to_csv(index=False).split("\n", 1)
        path.write_text(f"{header}\n,,,,{unit}\n{rows}")
    elif form == "column":
        table({name: values}, energy_unit=unit).to_csv(path, index=False)
    else:
        table({form.format(name, unit): values}).to_csv(path, index=False)
    np.testing.assert_allclose(impacts(path), np.r_[KT[:-1], np.nan], rtol=1e-9)


@pytest.mark.parametrize(
    ("header", "reading", "unit"),
    [
        ("Energy (kt)", {}, "kt"),
        ("Energy (Mt)", {}, "kt"),
        ("Radiated energy [J]", {}, "radiated J"),
        ("totEnergy", {}, "GLM J"),
        ("Yield (kt)", {"columns": {"energy": "Yield (kt)"}}, "kt"),
    ],
)
def test_a_header_gives_its_unit(header, reading, unit):
    frame = read_detections(table({header: 2.0}, mass=1.0, satellite="G16"), **reading)
    assert energy_column(frame, "a.csv", None, None)[1] == unit


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"energy_j": RADIATED, "impact_kt": KT}, {}),
        ({"Energy (kt)": KT, "Energy error (kt)": 0.1, "wind_kt": 12.0, "energy2": 1.0}, {}),
        ({"Energy (10¹⁰ J)": JOULES / 1e10}, {}),
        ({"Energy (GJ)": RADIATED / 1e9}, {"unit": "radiated J"}),
        ({"energy": RADIATED / 1e10, "impact-e": 2 * KT}, {"unit": "radiated J"}),
        ({"energy": RADIATED / 1e10, "impact-e": 2 * KT}, {"energy": "energy"}),
        ({"size_kt": KT}, {"energy": "size_kt"}),
        ({"size": KT}, {"energy": "size", "unit": "kt"}),
        ({"Energy (kt, model B)": KT}, {"unit": "kt"}),
    ],
)
def test_the_column_that_is_meant(columns, options):
    np.testing.assert_allclose(impacts(table(columns), **options), KT)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"energy_j": RADIATED, "blast_kt": KT}, {}, "several.*energy_j, blast_kt"),
        ({"energy_j": RADIATED, "impact_energy": KT}, {}, "several.*energy_j, impact_energy"),
        ({"Energy (kt)": KT}, {"unit": "radiated J"}, "is kt by the file"),
        ({"Energy (Mt)": KT}, {"unit": "kt"}, "is 1000 × kt by the file"),
        ({"Radiated energy (J)": RADIATED}, {"unit": "J"}, "is radiated J by the file"),
        ({"log Energy (kt)": KT}, {"unit": "kt"}, "logarithms"),
        ({"log10_energy_j": KT}, {}, "logarithms"),
        ({"Energy (J/sr)": JOULES}, {"energy": "Energy (J/sr)"}, "'sr' in its header"),
        ({"Energy (thousand kt)": KT}, {"energy": "Energy (thousand kt)"}, "'thousand' in its"),
        ({"Energy (BTU)": KT}, {}, "states no unit"),
        ({"energy_kt (J)": KT}, {}, "two different units"),
        ({"energy_joules": KT}, {}, "median means .* implausible"),
        ({"energy_kt": JOULES}, {}, "median means .* implausible"),
        ({"energy_kt": np.r_[1e20, KT[1:]]}, {}, "1e.20 at 2021-01-01 03:00:00 is implausible"),
        ({"size": KT}, {}, "no column of energies"),
        ({"size": KT}, {"energy": "sise"}, "no column of numbers 'sise'"),
        ({"energy_g16": KT, "satellite": "G16"}, {}, "the site's, and no total"),
        ({"energy": KT, "satellite": "G16"}, {"energy": "energy"}, "the site's, and no total"),
    ],
)
def test_an_energy_of_doubtful_meaning_is_refused_only_when_asked_for(columns, options, message):
    frame = read_detections(table(columns))
    assert len(frame) == 30 and "30 detections" in describe(frame)
    with pytest.raises(InputError, match=message):
        impacts(frame, **options)


@pytest.mark.parametrize(("header", "name"), [("Energy (kt)", None), ("size", "size")])
def test_a_bad_cell_is_named_with_its_line(saved, header, name):
    path = saved(table({header: [*KT[:5], "<0.1", *KT[6:]]}, energy_j=1e11).to_csv(index=False))
    with pytest.raises(InputError, match=r"line 7, column '.*': '<0.1' is not a number"):
        counted(path, name or header, "kt")
    with pytest.raises(InputError, match=r"line 7, column '.*': '<0.1' is not a number"):
        read_detections(path, columns={"energy": header})


def test_a_column_with_a_bad_cell_does_not_give_way_to_another(saved):
    path = saved(table({"impact_kt": ["<0.1", *KT[1:]], "energy_j": RADIATED}).to_csv(index=False))
    for source in (path, read_detections(path)[1:]):
        with pytest.raises(InputError, match="line 2, column 'impact_kt'"):
            counted(source)


def test_what_the_file_states_stays_with_a_frame_and_a_name_with_a_cube(tmp_path):
    written = Table.from_pandas(table({"E": RADIATED / 1e9}), units={"E": "GJ"})
    written["E"].description = "Total radiated energy"
    written.write(path := tmp_path / "a.ecsv")
    frame = read_detections(path)
    assert list(frame)[5:] == ["E"]
    assert "energy      E, as radiated J: 0.1 to 40 kt" in describe(frame)
    np.testing.assert_allclose(counted(frame[2:])[1], KT[2:])
    named = table({"Radiated energy (10^10 J)": np.r_[RADIATED[:-1] / 1e10, 9999]})
    assert "energies" not in read_detections(named).attrs
    record, kt = counted(glmcube.build_cube(named, polygons=20))
    np.testing.assert_allclose(kt, KT[:-1])
    assert record.left_out[NO_ENERGY] == 1


def test_each_satellite_has_its_own_total_in_the_bolides_packages_table():
    totals = {"integrated_energy_g16": 1e-12, "integrated_energy_g17": 3e-12}
    both = table(totals, peak_energy_g16=1e-14, energy=1e-15, satellite="GLM-16,GLM-17")
    frame = read_detections(both[:1])
    column, unit = energy_column(frame, "a.csv", None, None)
    radiated = np.array([1e-12, 3e-12]) * 4 * np.pi * 3.6e7**2 / 0.0095 * 1018
    expected = 8.2508 * (radiated / 4.185e12) ** 0.885
    np.testing.assert_allclose(kilotons(frame, "a.csv", column, unit, np.array(3.6e4)), expected)


def test_a_word_that_may_be_only_a_name_warns():
    with pytest.warns(glmcube.GlmcubeWarning, match="though 'acoustic' is not understood"):
        np.testing.assert_allclose(impacts(table({"Acoustic energy (kt)": KT})), KT)
