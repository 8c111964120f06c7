"""Whole cycles give the one-rank answer, for every filter that has a name."""

import numpy as np
import pytest

import pardas
from pardas.filters.registry import FILTERS
from textbook import alone, lopsided

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::pardas.FilterWarning")]

VARIANTS = {
    "letkf": pardas.LETKF(radius=1.5),
    "lknetf": pardas.LKNETF(radius=1.5),
    "jitter": pardas.SIR(resample_below=1, resampling="residual", jitter=0.9),
    "more proposed": pardas.EnKFSIS(predictor=pardas.ETKF(), proposal_size=40),
    "fewer proposed": pardas.EnKFSIS(proposal_size=15, kernel="gaussian"),
}
VALUES = {0: [0.8, np.nan], 0.2: [1.1, 0.9], 0.4: [np.nan, np.nan], 0.6: [-0.6, 0.3], 0.8: [-1, 1]}


def step(state, t0, t1, rng):
    return rng.normal(state + (t1 - t0) * np.sin(state[::-1]), np.sqrt(t1 - t0))


def assert_one_rank_answer(filter, model, operator):
    rng, space = np.random.default_rng(0), pardas.Grid(2)
    members = rng.choice([-1, 1], (25, 1)) + rng.normal(0, 0.2, (25, 2))
    series = [(time, pardas.Observations(y, operator, 0.6)) for time, y in VALUES.items()]
    found, expected = (
        pardas.assimilate(model, deal(members, space=space), series, filter, seed=5)
        for deal in (lopsided, alone)
    )
    for cycle, one in zip(found, expected, strict=True):
        np.testing.assert_allclose(cycle.ensemble.to_array(), one.ensemble.to_array(), atol=1e-9)
        np.testing.assert_allclose(cycle.ensemble.weights, one.ensemble.weights, atol=1e-9)
        assert cycle.log_likelihood == pytest.approx(one.log_likelihood, abs=1e-8)


@pytest.mark.parametrize("name", sorted({*FILTERS, *VARIANTS} - {"morphing-enkf"}))
def test_every_filter(name):
    filter = VARIANTS.get(name) or FILTERS[name]()
    assert_one_rank_answer(filter, pardas.RandomWalk(size=2), None)


@pytest.mark.parametrize(
    "operator", [None, [[1, 0.5], [0, 1]], np.tanh], ids=["index", "matrix", "tanh"]
)
def test_nudging_with_a_function_model(operator):
    assert_one_rank_answer(pardas.NudgingSIS(steps=3), step, operator)
