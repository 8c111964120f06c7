import numpy as np
import pytest

import pardas
from pardas import ETKF, EnKFSIS, FilterWarning, Grid, InputError, MorphingEnKF, Observations
from textbook import alone, lopsided

GRID = Grid((31, 45), spacing=10)
PLACE = np.array([19.0, 30.0])
CELLS = np.indices(GRID.shape).reshape(2, -1).T


def bump(centre, height=1.0):
    return height * np.exp(-np.sum((CELLS - centre) ** 2, axis=1) / (2 * 3**2))


def bumps(count=16, height=1.0):
    rng = np.random.default_rng(0)
    places, heights = rng.normal([14, 19], 3, (count, 2)), rng.uniform(0.8, 1.2, count)
    return np.array([bump(*pair) for pair in zip(places, height * heights, strict=True)])


def image(values, error_std=0.02):
    return Observations(values, np.arange(GRID.size), error_std)


def assert_one_bump(members, height=1.0, cells=1.0):
    for member in members / height:
        assert np.linalg.norm(member**2 @ CELLS / (member @ member) - PLACE) < cells
        assert member.max() == pytest.approx(1, abs=0.15)
        assert np.abs(member[bump(PLACE) < 0.01]).max() < 0.1


@pytest.mark.parametrize(("height", "offset"), [(1, 0), (1e-6, 0), (-3e4, 1e5)])
def test_a_bump_of_any_height_is_moved_whole(height, offset):
    prior = alone(offset + bumps(height=height), space=GRID)
    noise = np.random.default_rng(1).normal(0, 0.02, GRID.size)
    data = image(offset + height * (bump(PLACE) + noise), 0.02 * abs(height))
    assert_one_bump(MorphingEnKF().analyse(prior, data).to_array() - offset, height)


@pytest.mark.mpi
@pytest.mark.parametrize("inner", [ETKF(), EnKFSIS(resample_below=1)], ids=["etkf", "enkf-sis"])
@pytest.mark.parametrize("stride", [1, 41], ids=["image", "stations"])
@pytest.mark.filterwarnings("ignore::pardas.FilterWarning")
def test_two_cycles_give_the_one_rank_answer(inner, stride):
    pixels = np.arange(0, GRID.size, stride)
    series = [(t, Observations(bump(PLACE - t)[pixels], pixels, 0.05)) for t in (1, 2)]
    filter = MorphingEnKF(filter=inner, iterations=2)
    found, expected = (
        [*pardas.assimilate(lambda u, *_: u, deal(bumps(7), space=GRID), series, filter)][-1]
        for deal in (lopsided, alone)
    )
    np.testing.assert_allclose(found.ensemble.to_array(), expected.ensemble.to_array(), atol=1e-6)
    np.testing.assert_allclose(found.ensemble.weights, expected.ensemble.weights, atol=1e-6)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-3)


def test_all_variables_move_together_within_their_range():
    heat = bumps()
    speed = (heat**2 @ CELLS / np.sum(heat**2, axis=1, keepdims=True))[:, 1:]
    space = {"fuel": GRID, "heat": GRID, "speed": Grid(1)}
    prior = alone(np.hstack([1 - heat / 1.2, heat, speed]), space=space)
    data = Observations(bump(PLACE), GRID.size + np.arange(GRID.size), 0.02)
    filter = MorphingEnKF(field="heat", bounds={"fuel": (0.25, 1)})
    fuel, heat, speed = np.split(filter.analyse(prior, data).to_array(), [GRID.size, -1], axis=1)
    assert_one_bump(heat)
    np.testing.assert_allclose(fuel, np.maximum(1 - heat / 1.2, 0.25), atol=0.01)
    assert heat.min() >= 0
    np.testing.assert_allclose(speed, PLACE[1], atol=1)


def test_vague_data_leave_the_members_nearly_alone():
    with pytest.warns(FilterWarning, match="no feature"):
        posterior = MorphingEnKF().analyse(alone(bumps(), space=GRID), image(bump(PLACE), 1e6))
    np.testing.assert_allclose(posterior.to_array(), bumps(), atol=1e-4)


def test_an_image_with_gaps_is_registered():
    values = bump(PLACE)
    values[np.random.default_rng(0).random(GRID.size) < 0.5] = np.nan
    assert_one_bump(MorphingEnKF().analyse(alone(bumps(), space=GRID), image(values)).to_array())


@pytest.mark.parametrize("by", ["index", "matrix"])
def test_stations_find_the_bump(by):
    stations = np.flatnonzero((CELLS % 5 == 2).all(axis=1))
    operator = stations if by == "index" else np.eye(GRID.size)[stations]
    data = Observations(bump(PLACE)[stations], operator, 0.02)
    members = MorphingEnKF().analyse(alone(bumps(30), space=GRID), data).to_array()
    places = members**2 @ CELLS / np.sum(members**2, axis=1, keepdims=True)
    assert np.linalg.norm(places - PLACE, axis=1).mean() < 1.5


def test_data_without_a_feature_put_it_out():
    with pytest.warns(FilterWarning, match="the data show no feature in state"):
        posterior = MorphingEnKF().analyse(alone(bumps(), space=GRID), image(np.zeros(GRID.size)))
    assert np.abs(posterior.to_array()).max() < 0.4


@pytest.mark.mpi
def test_a_member_without_a_feature_gets_one():
    members = bumps()
    members[3] = 0
    with pytest.warns(FilterWarning, match="some members have no feature"):
        posterior = MorphingEnKF().analyse(lopsided(members, space=GRID), image(bump(PLACE)))
    assert_one_bump(posterior.to_array())


@pytest.mark.mpi
def test_members_that_are_all_flat_take_the_feature_from_the_image():
    with pytest.warns(FilterWarning, match="no feature"):
        posterior = MorphingEnKF().analyse(lopsided(0 * bumps(3), space=GRID), image(bump(PLACE)))
    np.testing.assert_allclose(posterior.mean(), bump(PLACE), atol=0.11)  # the bounds are 0 to 0.9


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("space", "arguments", "cause"),
    [
        (None, {}, r"2-D grid .* shape \(18,\)"),
        (pardas.Points(np.arange(18)), {}, "is on points"),
        ({"u": Grid((3, 3)), "v": Grid((3, 3))}, {}, "which variable .*: u, v"),
        (Grid((3, 6)), {"field": "heat"}, "unknown field 'heat'"),
        (Grid((3, 6)), {"bounds": {"fuel": (0, 1)}}, "unknown variable in bounds 'fuel'"),
        (Grid((3, 6)), {"bounds": {"state": (1, 0)}}, r"state has \(1, 0\)"),
    ],
)
def test_a_state_that_cannot_be_morphed_is_refused(space, arguments, cause):
    with pytest.raises(InputError, match=cause):
        MorphingEnKF(**arguments).analyse(
            lopsided(np.eye(4, 18), space=space), Observations([1], [0], 1)
        )


@pytest.mark.parametrize("by_index", [True, False])
def test_a_datum_off_the_grid_gets_its_whole_weight(by_index):
    tide = np.random.default_rng(2).normal(size=16)
    prior = alone(np.column_stack([bumps(), tide]), space={"u": GRID, "tide": Grid(1)})
    operator = [GRID.size] if by_index else np.eye(1, GRID.size + 1, GRID.size)
    posterior = MorphingEnKF(field="u", filter=ETKF()).analyse(
        prior, Observations([3], operator, 1)
    )
    gain = tide.var(ddof=1) / (tide.var(ddof=1) + 1)
    assert posterior.mean()[-1] == pytest.approx(tide.mean() + gain * (3 - tide.mean()), rel=1e-3)


def test_stations_given_by_index_have_places_for_a_local_filter():
    pixels, prior = np.arange(0, GRID.size, 41), alone(bumps(), space=GRID)
    filter = MorphingEnKF(filter=pardas.LETKF(radius=200), iterations=2)
    implied, given = (
        filter.analyse(prior, Observations(bump(PLACE)[pixels], pixels, 0.05, coordinates=places))
        for places in (None, GRID.coordinates[pixels])
    )
    np.testing.assert_array_equal(implied.to_array(), given.to_array())
