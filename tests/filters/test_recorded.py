"""Recorded predictions give the operator's analysis, also to filters that look twice."""

import numpy as np
import pytest

import pardas
from pardas.filters.recorded import analyse_recorded
from pardas.observations.joining import joined
from pardas.observations.operators import RecordedOperator

pytestmark = pytest.mark.mpi

RING = pardas.Grid(12, periodic=True)
GLOBE = pardas.Points(np.c_[np.linspace(-5, 5, 12), np.linspace(175, 186, 12)], sphere=True)
TALL = pardas.Columns(pardas.Grid(4), [1000.0, 800.0, 500.0], logarithmic=True)
FILTERS = [
    (RING, pardas.ETKF(inflation="adaptive", rotate=True, relaxation=0.3)),
    (RING, pardas.EnKF(inflation="adaptive")),
    (RING, pardas.EnKF(radius=5, inflation="adaptive")),
    (RING, pardas.LETKF(radius=5, inflation="adaptive")),
    (RING, pardas.LKNETF(radius=5, inflation="local")),
    (GLOBE, pardas.LKNETF(radius=600)),
    (TALL, pardas.LKNETF(radius=3, vertical_radius=0.6)),
]


def members(space, width):
    rng = np.random.default_rng(1)
    return pardas.Ensemble(rng.normal(size=(8, width)), rng.uniform(1, 2, 8), space=space)


@pytest.mark.parametrize(("space", "filter"), FILTERS)
@pytest.mark.parametrize("entries", [[0, 3, 3, 7, 11], [4]])
def test_recorded_predictions_serve_as_the_operator_does(space, filter, entries):
    prior, entries = members(space, 12), np.array(entries)
    places = prior.state.coordinates(entries)
    data = pardas.Observations(np.cos(entries), entries, 0.7, coordinates=places)
    expected = filter.analyse(prior, data, seed=3)
    found = analyse_recorded(filter, prior, data, prior.local[:, entries], 3)
    np.testing.assert_allclose(found.to_array(), expected.to_array(), atol=1e-10)


@pytest.mark.parametrize("filter", [pardas.EnKF(radius=5), pardas.LKNETF(radius=5)])
def test_a_source_moves_the_predictions_of_the_variables_that_it_updates(filter):
    prior = members({"u": RING, "v": RING, "w": RING}, 36)
    sources = [
        pardas.Observations([1.0, -1.0], [1, 11], 0.5).reaching(radius=3, updates=["u"]),
        pardas.Observations([0.5], [12], 0.5).reaching(updates=["v"]),
        pardas.Observations([0.2, 0.1], [0, 2], 0.5),
    ]
    data = joined(sources, prior.state)
    predicted = data.predict(prior).local
    recorded = data.through(RecordedOperator(lambda: predicted, np.arange(5), data.operator))
    found, expected = (filter.analyse(prior, own, seed=3).to_array() for own in (recorded, data))
    np.testing.assert_allclose(found, expected, atol=1e-10)
