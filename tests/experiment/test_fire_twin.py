"""Position errors, bounds, one observed variable, and a truth with a model of its own."""

import numpy as np
import pytest
from mpi4py import MPI

from pardas import Wildfire
from pardas.experiment.assembly import load_experiment
from pardas.parallel.team import Team

FIRE = """\
[model]
name = "wildfire"
shape = [21, 26]
spacing = 4

[ensemble]
size = 5
std = 0

[observations]
error_std = 1e-6

[twin]
cycles = 2
interval = 5
variable = "temperature"

[filter]
name = "sis"
"""
OWN = """\
import pardas

class Level(pardas.Model):
    def __init__(self, limits=None, label=""):
        self.limits, self.label = limits, label

    @property
    def bounds(self):
        return self.limits

    def advance(self, block, t0, t1, rng):
        return block + len(self.label)

def first(block):
    return block[:, :1]
"""
SPREAD = ["ensemble.std={temperature=5,fuel=0.05}", "ensemble.position_std=6"]
GRID = {"shape": (21, 26), "spacing": 4}
LEVEL = ["model={name='own.py:Level',limits={state=[0,1]}}", "twin={cycles=1,interval=1}"]


@pytest.fixture
def fire(workspace):
    workspace.write("walk.toml", FIRE)
    workspace.write("own.py", OWN)
    return workspace


def load(workspace, *overrides):
    return load_experiment(str(workspace.folder / "walk.toml"), overrides, Team.of())


@pytest.mark.parametrize(("variable", "stride"), [("temperature", 1), ("fuel", 4)])
def test_stride_makes_a_lattice_in_the_observed_variable(fire, variable, stride):
    twin = load(fire, f"twin.variable={variable}", f"twin.stride={stride}").measurements
    _, data = next(twin.stream())
    field = twin.truth.reshape(2, 21, 26)[int(variable == "fuel")]
    np.testing.assert_allclose(data.values, field[::stride, ::stride].reshape(-1), atol=1e-5)


@pytest.mark.parametrize("mean", [[], ["ensemble.mean=300"]])
def test_the_truth_has_its_own_wind_and_ignition(fire, mean):
    own = "twin.model={wind=[0.1,-0.2],ignition=[30,60]}"
    experiment = load(fire, own, "model.wind_std=1", "twin.truth_noise=false", *mean)
    list(experiment.measurements.stream())
    expected = Wildfire(**GRID, wind=(0.1, -0.2), ignition=(30, 60), burn=10).initial_state()
    np.testing.assert_allclose(experiment.measurements.truth, expected, rtol=1e-12)
    assert experiment.model == Wildfire(**GRID, wind_std=1)


def test_the_truth_keeps_a_given_mean_if_its_initial_state_is_the_members(fire):
    twin = load(fire, "twin.model.wind=[0,1]", "ensemble.mean=400").measurements
    np.testing.assert_array_equal(twin.truth, np.repeat([400, 1], 21 * 26))


def test_a_users_model_has_bounds_and_parameters_for_the_truth(fire):
    keys = ["ensemble.mean=0.5", "ensemble.std=9", "twin.model.label=a.py:b"]
    experiment = load(fire, *LEVEL, *keys)
    members = experiment.start.draw(50, 0, Team.of()).to_array()
    assert (members.min(), members.max()) == (0, 1)
    list(experiment.measurements.stream())
    assert experiment.measurements.truth[0] == 1
    free = load(fire, *LEVEL, *keys, "ensemble.std=0", "model.limits={}").measurements
    list(free.stream())
    assert free.truth[0] == 6.5
    assert 'label = "a.py:b"' in experiment.resolved()


def test_position_std_is_the_spread_of_the_fires_place(fire):
    members = load(fire, "ensemble.position_std=6").start.draw(300, 0, Team.of()).to_array()
    heat = members[:, : 21 * 26] - 300
    places = heat @ Wildfire(**GRID).space["fuel"].coordinates / heat.sum(axis=1)[:, None]
    np.testing.assert_allclose(places.std(axis=0), 6, rtol=0.17)  # 4 standard errors


@pytest.mark.mpi
def test_the_start_is_within_bounds_and_alike_on_any_ranks(fire):
    initial = load(fire, *SPREAD).start
    members = initial.draw(2, 0, Team.of()).to_array()
    np.testing.assert_array_equal(members, initial.draw(2, 0, Team.of(MPI.COMM_SELF)).local)
    temperature, fuel = np.split(members, 2, axis=1)
    assert (temperature.min(), fuel.max()) == (300, 1)


@pytest.mark.mpi
def test_the_resolved_file_repeats_the_run(fire):
    keys = ["twin.model.wind=[0,0.3]", "twin.stride=5", "model.wind_std=0.1", "model.burn=5"]
    first = fire.run(*SPREAD, *keys, "observations.error_std=500")
    fire.write("again.toml", first["experiment"])
    second = fire.run(experiment=fire.folder / "again.toml")
    assert first["experiment"] == second["experiment"]
    np.testing.assert_array_equal(first["rmse"], second["rmse"])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["twin.variable=fule"], ["twin.variable", "'fuel'?"]),
        (["observations.operator=own.py:first"], ["twin.variable", "function"]),
        (["twin.model=3"], ["twin.model", "a table"]),
        (["twin.model.wnd=[0,1]"], ["twin.model.wnd", "'wind'?"]),
        (["twin.model.wind=1"], ["twin.model.wind", "two numbers"]),
        (["twin.model.wind=[0,30]", "model.dt=0.5"], ["twin.model:", "unstable"]),
        (["twin.model.name=lorenz63"], ["twin.model.name"]),
        (["twin.model.spacing=2"], ["twin.model", "grids"]),
        (["model.ignition=[0,900]"], ["model.ignition", "at most 100"]),
        (["ensemble.position_std=-1"], ["ensemble.position_std", "at least 0"]),
        (["model={name='lorenz96'}", SPREAD[1]], ["ensemble.position_std", "2-D grid"]),
        ([*LEVEL, "ensemble.mean=0", "model.limits={T=[0,1]}"], ["model.name", "no variable 'T'"]),
        ([*LEVEL, "ensemble.mean=0", "model.limits.state=[1,0]"], ["model.name", "(low, high)"]),
    ],
)
def test_errors_name_the_key(fire, keys, words):
    line = fire.error(*keys)
    assert all(word in line for word in words), line
