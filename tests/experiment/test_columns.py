"""Three-dimensional states, from member files, [variables] and models' spaces."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from members import LAT, LON, kalman_mean, prior, space  # noqa: F401
from numpy.testing import assert_allclose, assert_array_equal

import pardas
from pardas import Columns, Grid, InputError, Points
from pardas.fields import RandomField
from pardas.fields.bases import bases_of
from pardas.io.members.geometry import cells_of, place_of
from pardas.io.members.surroundings import Coordinate
from pardas.state.cells import Measure
from pardas.state.description import State

# ruff: noqa: F811
DEPTH = np.array([5.0, 20, 50])
METRES = {"units": "m", "positive": "down"}
GLOBE = {"lat": ("lat", LAT, {}), "lon": ("lon", LON, {})}
LOCAL = ["filter.name=letkf", "filter.radius=2500", "filter.taper=boxcar"]


def gaspari_cohn(distance, radius):
    z = np.clip(2 * np.abs(distance) / radius, 1e-300, 2)
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * z)
    return np.where(z <= 1, near, np.where(z < 2, far, 0))


def kilometres(lat, lon, lats, lons):
    a, b, turn = np.radians(lat), np.radians(lats), np.radians(lon - np.asarray(lons))
    half = np.sin((a - b) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(turn / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(half))


def letkf_at(values, predicted, observed, taper, std=0.5):
    """Hunt, Kostelich and Szunyogh's formulas, for the members' values at one point."""
    count, anomalies = len(values), predicted - predicted.mean(axis=0)
    weighted = anomalies * taper / std**2
    roots, vectors = np.linalg.eigh((count - 1) * np.eye(count) + weighted @ anomalies.T)
    shift = (vectors / roots) @ vectors.T @ weighted @ (observed - predicted.mean(axis=0))
    root = (vectors * np.sqrt((count - 1) / roots)) @ vectors.T
    return values.mean() + (values - values.mean()) @ (root + shift[:, None])


def expected(members, heights, predicted, observed, taper):
    """Of (members, levels, lat, lon) values; `taper` takes a height, a latitude and a longitude."""
    result, heights = members.copy(), np.broadcast_to(heights, members.shape[1:])
    for k, j, i in np.argwhere(np.isfinite(members[0])):
        weights = taper(heights[k, j, i], LAT[j], LON[i])
        result[:, k, j, i] = letkf_at(members[:, k, j, i], predicted, np.array(observed), weights)
    return result


def ocean():
    temp, salt, ssh = np.split(prior(5, (7, 3, 4)), [3, 6], axis=1)
    for field in (temp, salt, ssh):
        field[:, :, 0, 0] = np.nan
    temp[:, 2, 2, 2:] = salt[:, 1:, 2, 3] = np.nan
    return temp, salt, ssh


@pytest.mark.mpi
@pytest.mark.parametrize("levels_last", [False, True])
@pytest.mark.parametrize("vertical", [None, 60])
def test_files_are_analysed_as_the_dense_formula_says(space, vertical, levels_last):
    """Salt has heights in km, the surface a source of its own, and each variable its own mask."""
    temp, salt, ssh = ocean()
    form, turn = ("lat lon {}", (1, 2, 0)) if levels_last else ("{} lat lon", (0, 1, 2))
    axes = GLOBE | {"depth": ("depth", DEPTH, METRES)}
    axes["z"] = ("z", [-0.01, -0.03, -0.06], {"units": "km", "positive": "up"})
    space.save(
        [
            axes
            | {"temp": (form.format("depth"), t.transpose(turn), {})}
            | {"salt": (form.format("z"), s.transpose(turn), {}), "ssh": ("lat lon", h[0], {})}
            for t, s, h in zip(temp, salt, ssh, strict=True)
        ]
    )
    rows = "temp,0,185,12.5,1\nsalt,10,170,45,-0.5\nssh,0,170,,0.3\n"
    space.write("data.csv", "variable,lat,lon,depth (m),value\n" + rows)
    space.write("sea.csv", "variable,lat,lon,value\nssh,-10,200,0.7\n")
    space.write(
        "walk.toml",
        """
        ensemble = { file = "m*.nc", variables = ["temp", "salt", "ssh"] }
        filter = { name = "letkf", radius = 2500 }
        [[observations]]
        file = "data.csv"
        error_std = 0.5
        [[observations]]
        file = "sea.csv"
        error_std = 0.5
        radius = 4000
        vertical_radius = inf
        updates = ["temp", "ssh"]
        """,
    )
    space.run(*[f"filter.vertical_radius={vertical}"] * bool(vertical))
    assert "in m of 'depth'" in space.out
    between = temp[:, :2, 1, 1:3].mean(axis=(1, 2)), salt[:, 1:, 2, 0].mean(axis=1)
    predicted = np.column_stack([*between, ssh[:, 0, 1, 0], ssh[:, 0, 0, 3]])
    fields = {"temp": (temp, DEPTH), "salt": (salt, [10.0, 30, 60]), "ssh": (ssh, [5.0])}
    for name, (members, depths) in fields.items():

        def taper(depth, lat, lon, name=name):
            away = kilometres(lat, lon, [0, 10, 0, -10], [185, 170, 170, 200])
            upright = gaspari_cohn(depth - np.array([12.5, 45, 5]), vertical or np.inf)
            across = gaspari_cohn(away, np.array([2500, 2500, 2500, 4000]))
            return across * np.append(upright, name != "salt")

        heights, found = np.reshape(depths, (-1, 1, 1)), space.written(name)
        found = found[:, None] if name == "ssh" else np.moveaxis(found, 1 + turn.index(0), 1)
        wanted = expected(members, heights, predicted, [1, -0.5, 0.3, 0.7], taper)
        assert_allclose(found, wanted, atol=1e-9, rtol=0)


@pytest.mark.mpi
def test_pressures_that_vary_by_column_are_compared_by_their_logarithms(space):
    air, high = np.split(prior(5, (4, 3, 4)), [3], axis=1)
    pressure = np.multiply.outer([0.9, 0.6, 0.3], 1e5 - 1e3 * np.arange(12).reshape(3, 4))
    axes = GLOBE | {"p": ("k lat lon", pressure, {"units": "Pa"})}
    axes["plev"] = ("plev", [500.0], {"units": "hPa"})
    space.save(
        [
            axes | {"t": ("k lat lon", t, {"coordinates": "p"}), "q": ("plev lat lon", q, {})}
            for t, q in zip(air, high, strict=True)
        ]
    )
    space.write("data.csv", "variable,lat,lon,pressure (hPa),value\nt,0,180,712.5,1\nq,0,185,,0\n")
    keys = ["filter.name=letkf", "filter.radius=2500", "filter.vertical_radius=1"]
    space.run('ensemble.variables=["t","q"]', *keys)
    assert "vertical_radius: 1 in the natural logarithm of pressure" in space.out
    predicted = np.column_stack([air[:, :2, 1, 1].mean(axis=1), high[:, 0, 1, 1:3].mean(axis=1)])

    def taper(p, lat, lon):
        across = gaspari_cohn(kilometres(lat, lon, [0, 0], [180, 185]), 2500)
        return across * gaspari_cohn(np.log(p / np.array([71250, 50000])), 1)

    for name, members, heights in (("t", air, pressure), ("q", high, 5e4)):
        wanted = expected(members, heights, predicted, [1, 0], taper)
        assert_allclose(space.written(name), wanted, atol=1e-9, rtol=0)


@pytest.mark.mpi
def test_an_array_without_coordinates_has_levels_only_for_a_vertical_radius(space):
    members = prior(4, (3, 2, 4))
    space.save([{"sst": ("a b c", member, {})} for member in members])
    space.write("data.csv", "index,value\n0,1\n")
    k, j, i = np.indices((3, 2, 4))
    keys = ["filter.name=letkf", "filter.radius=1.5", "filter.taper=boxcar"]
    space.run(*keys)
    moved = ~np.isclose(space.written(), members).all(axis=0)
    assert_array_equal(moved, k**2 + j**2 + i**2 < 1.5**2)
    space.run(*keys, "filter.vertical_radius=2.5")
    moved = ~np.isclose(space.written(), members).all(axis=0)
    assert_array_equal(moved, j**2 + i**2 < 1.5**2)
    assert "in levels of 'z'" in space.out


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("form", "attributes", "words"),
    [
        ("lev lat lon", {"units": "hPa"}, "'lev' (hPa"),
        ("lev lat lon", {"units": "dbar"}, "'lev' (dbar"),
        ("lev lat lon", {"units": "level"}, "numbered levels"),
        ("lev lat lon", {}, "no units"),
        ("lat lev lon", METRES, "the first or the last"),
    ],
)
def test_levels_that_share_no_measure_are_refused_only_for_a_vertical_radius(
    space, form, attributes, words
):
    axes = GLOBE | {"depth": ("depth", DEPTH, METRES), "lev": ("lev", DEPTH, attributes)}
    space.save(
        [
            axes | {"sst": ("depth lat lon", one[0], {}), "other": (form, one[1], {})}
            for one in prior(4, (2, 3, 3, 4))
        ]
    )
    keys = ['ensemble.variables=["sst","other"]', *LOCAL]
    space.run(*keys)
    assert words in space.error(*keys, "filter.vertical_radius=30")


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["observations.radius=3"], "ETKF cannot honour the observations' radius"),
        ([*LOCAL, 'observations.updates=["sts"]'], "did you mean 'sst'"),
        ([*LOCAL, "observations.vertical_radius=nan"], "or inf for the whole column"),
        ([*LOCAL, "observations.vertical_radius=3"], "members with a vertical axis"),
    ],
)
def test_a_reach_that_cannot_hold_is_refused(space, keys, words):
    space.save([GLOBE | {"sst": ("lat lon", member, {})} for member in prior()])
    assert words in space.error(*keys)


@pytest.mark.mpi
def test_an_operator_is_tried_on_a_real_member(space):
    space.save([GLOBE | {"sst": ("lat lon", 5 + member, {})} for member in prior()])
    space.write("sensor.py", "def h(block):\n    assert block.all()\n    return block[:, :7] - 5\n")
    space.run("observations.operator=sensor.py:h")
    assert_allclose(space.written().mean(axis=0), 5 + kalman_mean(prior()))


def test_filters_refuse_a_reach_that_they_would_ignore():
    members = pardas.Ensemble(prior(4, (3,)), space=Grid(3))
    data = pardas.Observations([np.nan, 1.0], [0, 1], 1.0).reaching(updates=["state"])
    for filter in (pardas.ETKF(), pardas.EnKF(), pardas.SIR(), pardas.EnKFSIS()):
        with pytest.raises(InputError, match="cannot honour the observations' updates"):
            filter.analyse(members, data)


class Recorder(pardas.Filter):
    def __init__(self):
        self.seen = []

    def update(self, prior, data, seed):
        self.seen.append((data, prior.state, prior.to_array()))
        return prior


def seen(model, table, variables=None, **observations):
    recorder = Recorder()
    experiment = {
        "model": {"name": model},
        "ensemble": {"size": 3} | ({} if variables else {"mean": 0.0, "std": 1.0}),
        "observations": {"file": pd.DataFrame(table), "error_std": 1.0, **observations},
        "filter": recorder,
    }
    experiment |= {"variables": variables} if variables else {}
    return pardas.run_experiment(experiment, quiet=True), *recorder.seen[0]


def still(state, t0, t1, rng):
    return state


def holding(places):
    class Holding(pardas.Model):
        space = places

        def advance(self, block, t0, t1, rng):
            return block

    return Holding()


def test_named_variables_have_levels_and_stations_carry_their_heights():
    shapes = {}

    def step(state, t0, t1, rng):
        shapes.update({name: np.shape(values) for name, values in state.items()})
        return state

    plane = {"shape": [2, 4], "spacing": 10, "std": 0}
    variables = {
        "temp": {**plane, "levels": [-5, -15, -30], "mean": [20, 16, 10]},
        "ssh": {**plane, "mean": 1},
    }
    table = {"time": 1, "variable": ["temp", "ssh"], "x": 15, "y": 2, "depth": [20, None]}
    results, data, _, members = seen(step, table | {"value": [14, 1]}, variables)
    assert shapes == {"temp": (3, 2, 4), "ssh": (2, 4)}
    assert results.temp_mean.dims == ("time", "z", "y", "x")
    assert_array_equal(results.z, [-5, -15, -30])
    assert_allclose(data.operator(members)[0], [14, 1])
    assert_array_equal(data.coordinates, [[-20, 2, 15], [np.nan, 2, 15]])


def test_a_shape_that_may_count_the_levels_is_doubted():
    variables = {"soil": {"shape": [3], "levels": [1, 3, 9], "mean": 0, "std": 1}}
    with pytest.warns(pardas.FilterWarning, match=r"3 levels over a grid of \[3\]"):
        seen(still, {"time": [1], "value": 0}, variables)


def test_a_single_column_is_a_line():
    variables = {"soil": {"levels": [1, 3, 9], "mean": [0, 2, 8], "std": 0}}
    results, data, _, members = seen(still, {"time": [1], "z": 2, "value": 0}, variables)
    assert results.soil_mean.dims == ("time", "z")
    assert_allclose(data.operator(members)[0], [1])
    assert_array_equal(data.coordinates, [[2, 0]])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"shape": [2, 4, 5], "levels": [1, 2]}, r"horizontal: give shape = \[4, 5\]"),
        ({"shape": [4, 5, 2], "levels": [1, 2]}, r"horizontal: give shape = \[4, 5\]"),
        ({"shape": [4], "levels": 3}, "must list their heights"),
        ({"shape": [4], "logarithmic": True}, "needs levels"),
        ({"shape": [4], "levels": [0, 1], "logarithmic": True}, "has no logarithm"),
        ({"shape": [4], "levels": [0, 1], "std": [1, 2, 3]}, r"or \(2,\) by level"),
    ],
)
def test_levels_that_make_no_sense_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        seen(still, {"time": [1], "value": 0}, {"temp": {"mean": 0, **keys}})


@pytest.mark.parametrize("is_scattered", [False, True])
@pytest.mark.parametrize("by_column", [False, True])
def test_a_linear_field_on_a_models_columns_is_interpolated_exactly(is_scattered, by_column):
    grid, present = Grid((3, 4), 2.0), np.ones((3, 12), bool)
    present[1:, 0] = present[2, 1] = False
    levels = np.outer(DEPTH, 1 + np.arange(12) / 50) if by_column else DEPTH
    columns = Columns(Points(grid.coordinates) if is_scattered else grid, levels, present=present)
    table = {"time": 1, "z": [12.0, 33], "y": [2.5, 3], "x": [1.0, 4.2], "value": 0}
    results, data, _, _ = seen(holding(columns), table)
    slopes = np.array([1.0, -2, 3])
    assert_allclose(data.coordinates, np.column_stack([table[name] for name in "zyx"]))
    assert_allclose(
        data.operator((columns.coordinates @ slopes)[None])[0], data.coordinates @ slopes
    )
    assert_array_equal(results.state_mean[0].notnull().values.reshape(3, 12), present)


def test_a_functions_outputs_are_placed_by_their_rows():
    state = holding({"ssh": Grid(4), "temp": Columns(Grid(4), -DEPTH)})
    table = {"time": 1, "index": [0, 1], "x": [1.5, 2], "depth": [30, None], "value": 0}
    data = seen(state, table, operator=lambda block: block[:, :2], vertical_radius=9)[1]
    assert_array_equal(data.coordinates, [[-30, 1.5], [np.nan, 2]])


def test_entries_have_their_height_first():
    state = State.of({"ssh": Grid(2, 3.0), "temp": Columns(Grid(2, 3.0), DEPTH)})
    assert_array_equal(state.coordinates(np.array([7, 1, 2])), [[50, 3], [np.nan, 3], [5, 0]])
    with pytest.raises(InputError, match="not finite"):
        pardas.Observations([1.0], [0], 1.0, coordinates=[[1, np.nan]])
    flat = pardas.Ensemble(prior(4, (4,)), space=Grid((2, 2)))
    with pytest.raises(InputError, match="not finite"):
        pardas.ETKF().analyse(flat, pardas.Observations([1.0], [0], 1, coordinates=[[np.nan, 1]]))


@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.sampled_from([0, 0.3, 0.7]))
def test_columns_keep_the_files_order_of_cells(seed, levels_last, by_column, share):
    rng = np.random.default_rng(seed)
    shape, (z, y, x) = rng.integers(2, 5, 3), (2, 0, 1) if levels_last else (0, 1, 2)
    at, masked = np.indices(shape), rng.random(shape) < share
    masked[0, 0, 0] = False
    lines = np.ix_(*(np.arange(1.0, n + 1) for n in shape))
    axes = {role: Coordinate((n,), lines[n], Measure()) for role, n in (("y", y), ("x", x))}
    heights = 10 * at[z] + rng.random(shape) if by_column else lines[z]
    axes["z"] = Coordinate((0, 1, 2) if by_column else (z,), heights, Measure())
    _, place = place_of("t", cells_of(masked, "abc", axes), None, False, None)
    wanted = [np.broadcast_to(heights, shape), at[y] + 1, at[x] + 1]
    assert_array_equal(place.coordinates, np.stack(wanted, axis=-1)[~masked])
    assert place.horizontal.size == np.count_nonzero(~masked.all(axis=z))


@pytest.mark.parametrize("basis", ["sine", "cosine", "fourier"])
def test_random_fields_on_columns_are_smooth_and_of_the_stated_size(basis):
    columns = Columns(Grid((5, 6)), np.arange(8.0))
    members = RandomField(columns, basis, decay=3, std=2).ensemble(1500).to_array()
    assert members.std() == pytest.approx(2, rel=0.05)
    between = np.corrcoef(members.reshape(-1, 8, 5, 6)[:, :, 2, 3].T)[0]
    assert between[1] > 0.9 > between[-1]
    [(_, waves)] = bases_of(columns, basis)
    assert_allclose(waves.values(waves.coefficients(members[:3])), members[:3], atol=1e-12)


@pytest.mark.mpi
def test_a_twin_on_masked_columns_resumes_and_has_a_report(shared_tmp):
    present = np.ones((3, 4, 5), bool)
    present[1:, :2, :2] = False
    columns = Columns(Grid((4, 5)), DEPTH, present=present)
    model = holding({"temp": columns, "ssh": Grid((4, 5))})
    experiment = {
        "model": {"name": model},
        "ensemble": {"size": 6, "mean": 0.0, "std": 1.0, "field": {"basis": "cosine", "decay": 2}},
        "twin": {"cycles": 3, "interval": 1, "variable": "temp", "stride": 2},
        "observations": {"error_std": 0.3, "vertical_radius": np.inf},
        "filter": {"name": "letkf", "radius": 3, "vertical_radius": 30},
    }
    whole = pardas.run_experiment(experiment, quiet=True)
    assert_array_equal(whole.observations_used, present[::2, ::2, ::2].sum())
    pardas.run_experiment(experiment, out=shared_tmp, overrides={"twin.cycles": 2}, quiet=True)
    resumed = pardas.run_experiment(experiment, out=shared_tmp, resume=True, quiet=True)
    assert_array_equal(resumed.temp_members, whole.temp_members)
    assert "Root mean squares by depth" in pardas.write_report(shared_tmp).read_text()


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["built", "Kind"])
def test_a_vertical_radius_in_a_users_file_counts_like_the_key(space, name):
    axes = GLOBE | {"depth": ("depth", DEPTH, METRES)}
    axes["z"] = ("z", -DEPTH / 1000, {"units": "km", "positive": "up"})
    space.save(
        [
            axes | {"sst": ("depth lat lon", one[0], {}), "salt": ("z lat lon", one[1], {})}
            for one in prior(4, (2, 3, 3, 4))
        ]
    )
    space.write("data.csv", "variable,lat,lon,depth (m),value\nsst,0,185,40,1\n")
    space.write(
        "own.py",
        "import dataclasses, pardas\n"
        "built = pardas.LETKF(radius=2500, vertical_radius=30)\n"
        "@dataclasses.dataclass(frozen=True, kw_only=True)\n"
        "class Kind(pardas.LETKF):\n"
        "    radius: float = 2500\n"
        "    vertical_radius: float = 30\n",
    )
    keys = ['ensemble.variables=["sst","salt"]', "observations.file=data.csv"]
    space.run(*keys, "filter={name='letkf',radius=2500,vertical_radius=30}")
    wanted = space.written("salt")
    space.run(*keys, f"filter={{name='own.py:{name}'}}")
    assert_array_equal(space.written("salt"), wanted)
