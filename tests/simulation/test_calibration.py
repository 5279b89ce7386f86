"""Small seeded versions of `glmcube calibrate`, on simulated data."""

import pytest

import glmcube


def test_intervals_cover_the_truth_where_the_model_holds():
    truth = {"stereo_pairs": 0, "false_positives": 0}
    table = glmcube.interval_coverage(16, truth=truth, polygons=300)
    assert set(table.index.get_level_values("model")) == {1, 6}
    # About five independent quantities in each of 16 catalogues: three standard errors.
    assert table["cover90"].mean() == pytest.approx(0.9, abs=0.1)
    assert table["cover50"].mean() == pytest.approx(0.5, abs=0.17)


def test_ranks_of_truths_from_the_prior_are_uniform():
    table = glmcube.sampler_calibration(50, polygons=100)
    assert table["p_value"].min() > 0.01 / len(table)
    assert table["cover90"].mean() == pytest.approx(0.9, abs=0.03)
