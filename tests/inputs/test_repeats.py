import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glmcube import InputError, read_detections

START = pd.Timestamp("2021-08-13 06:00")


def catalogue(rows):
    frame = pd.DataFrame(rows, columns=["time", "lat", "lon", "satellite", "confidence"])
    return frame.assign(time=START + pd.to_timedelta(frame.time, "s"), n=range(len(rows)))


def kept(frame, **options):
    return read_detections(frame, **options)["n"].tolist()


def test_the_best_of_a_satellites_close_rows_stays():
    frame = catalogue(
        [
            (0, 10, 179.9, "G17", 0.6),
            (5, 10, -179.9, "G17", 0.9),  # the same bolide, across the date line
            (5, 10, -179.9, "G18", 0.5),  # another satellite
            (6, 40, -120, "G17", 0.8),  # another bolide of a shower, far away
            (10.001, 10, -179.9, "G17", 0.7),  # just too late
        ]
    )
    assert kept(frame) == [1, 2, 3, 4]
    assert kept(frame, repeat_km=np.inf) == [1, 2]
    assert kept(frame, repeat_seconds=0) == [0, 1, 2, 3, 4]
    with pytest.raises(InputError, match="repeat_seconds is -1"):
        kept(frame, repeat_seconds=-1)


def test_a_list_without_scores_keeps_its_rows_unless_it_is_the_pipelines():
    frame = catalogue([(1, 0, 0, "G16", None), (0, 0, 0, "G16", None)])
    assert kept(frame) == [0, 1]
    assert kept(frame, repeat_seconds=5) == [1]
    assert kept(frame.assign(source="glm-pipeline")) == [1]
    assert kept(frame.assign(_id=[1620212250600010001, 1620212250600000001])) == [1]


def test_dates_alone_are_not_repeats():
    frame = catalogue([(0, 0, 0, "G16", 0.9)] * 2).assign(time="2021-08-13")
    assert kept(frame) == [0, 1]


def test_a_quadratic_search_is_refused():
    with pytest.raises(InputError, match="--repeat-seconds 0"):
        kept(catalogue([(0, 0, 0, "G16", 0.9)] * 20_000))


@given(
    st.lists(
        st.tuples(
            st.integers(0, 20),
            st.sampled_from([0, 3, 6, 80]),
            st.sampled_from([-179, 179, 170]),
            st.sampled_from(["G16", "G17"]),
            st.sampled_from([0.2, 0.7, 0.9]),
        ),
        min_size=8,
        max_size=25,
    )
)
def test_repeats_equal_a_comparison_of_all_pairs(rows):
    ellipsoid = pyproj.Geod(ellps="WGS84")

    def beats(j, i):
        (t, lat, lon, satellite, score), (u, phi, lam, other, rival) = rows[i], rows[j]
        close = abs(t - u) <= 5 and ellipsoid.inv(lon, lat, lam, phi)[2] <= 500e3
        return close and satellite == other and (-rival, u, j) < (-score, t, i)

    every = range(len(rows))
    expected = [i for i in every if not any(beats(j, i) for j in every)]
    frame = catalogue(rows)
    assert kept(frame) == expected
    assert kept(frame[frame.confidence >= 0.7]) == [i for i in expected if rows[i][4] >= 0.7]
