"""A twin that observes several kinds of data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from runs import read_results

pytestmark = pytest.mark.mpi

TWIN = """\
[model]
name = "still.py:step"

[variables]
temp = { mean = 10, std = 1, shape = [5, 4], levels = [5, 20, 50] }
height = { mean = 0, std = 1, shape = [5, 4] }

[ensemble]
size = 5

[twin]
cycles = 2
interval = 1

[[observations]]
variable = "temp"
levels = [0]
stride = 2
error_std = 0.5

[[observations]]
variable = "temp"
levels = "all"
stride = 3
error_std = 1e-9

[filter]
name = "none"
"""
TEMP = np.arange(60).reshape(3, 5, 4)


@pytest.fixture
def twin(workspace):
    workspace.write("walk.toml", TWIN)
    workspace.write("still.py", "def step(state, t0, t1, rng):\n    return state\n")
    return workspace


def test_each_source_has_its_cells_and_its_errors(twin):
    results = twin.run()
    cells = np.r_[TEMP[0, ::2, ::2].ravel(), TEMP[:, ::3, ::3].ravel()]
    assert_array_equal(results["observation_cell"], [cells] * 2)
    assert_array_equal(results["observation_source"][0], [0] * 6 + [1] * 12)
    assert_array_equal(results["observation_error_std"][0], [0.5] * 6 + [1e-9] * 12)
    errors = results["observation_value"] - results["temp_truth"].reshape(2, -1)[:, cells]
    assert 0.2 < errors[:, :6].std() < 1 and 0 < abs(errors[:, 6:]).max() < 1e-8


@pytest.mark.parametrize(
    ("keys", "cells"),
    [
        ('variable="temp",levels=[-1,1],stride=4', TEMP[1:, ::4, ::4]),
        ('variable="temp"', TEMP[::2, ::2, ::2]),
        ("stride=3", 60 + TEMP[0, ::3, ::3]),
    ],
)
def test_the_keys_default_to_the_twins(twin, keys, cells):
    results = twin.run(
        "twin.variable=height", "twin.stride=2", f"observations={{error_std=1,{keys}}}"
    )
    assert_array_equal(results["observation_cell"][0], cells.ravel())


def test_the_first_of_three_plain_axes_has_levels(twin):
    twin.write("walk.toml", TWIN.replace("[5, 4], levels = [5, 20, 50]", "[3, 5, 4]"))
    cells = np.r_[TEMP[-1, ::2, ::2].ravel(), TEMP[:, ::3, ::3].ravel()]
    assert_array_equal(twin.run("observations.0.levels=[-1]")["observation_cell"][0], cells)


def test_a_window_of_both_sources_gives_kalmans_mean(twin):
    keys = ["observations.1.error_std=0.2", "observations.0.window=2", "observations.1.window=2"]
    prior = twin.run(*keys)["temp_members"].reshape(5, -1)
    results = twin.run(*keys, "filter.name=etkf")
    cells, values = results["observation_cell"][0].astype(int), results["observation_value"][0]
    assert len(cells) == 36
    covariance, noise = np.cov(prior.T), np.diag(results["observation_error_std"][0] ** 2)
    gain = covariance[:, cells] @ np.linalg.inv(covariance[np.ix_(cells, cells)] + noise)
    mean = prior.mean(axis=0) + gain @ (values - prior.mean(axis=0)[cells])
    assert_allclose(results["temp_mean"].ravel(), mean, atol=1e-9)


def test_each_source_has_its_reach_and_its_limit(twin):
    keys = ["filter={name='letkf',radius=9}", "observations.0.vertical_radius=1"]
    results = twin.run(*keys, "observations.1.reject_beyond=1e-9")
    assert_array_equal(results["observations_rejected"], [12, 12])
    moved = results["temp_mean"][0] != results["temp_forecast_mean"][0]
    assert moved[0].all() and not moved[1:].any()


def test_the_open_loop_takes_the_file_of_a_local_filter(twin):
    results = twin.run("observations.0.radius=2", "observations.1.vertical_radius=10")
    assert_array_equal(results["temp_mean"], results["temp_forecast_mean"])


def test_it_resumes(twin):
    whole = twin.run("filter.name=enkf", "observations.1.error_std=1")
    twin.run("filter.name=enkf", "observations.1.error_std=1", "twin.cycles=1")
    arguments = twin.arguments("filter.name=enkf", "observations.1.error_std=1")
    assert twin.command(*arguments, "--resume") == 0
    assert_array_equal(read_results(twin.output)["temp_members"], whole["temp_members"])


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("observations.1.levels=[50]", "observations.1.levels: levels are numbers, not heights"),
        ("observations.1.levels=[]", "observations.1.levels: must be a list of level numbers"),
        ("observations.1.variable=height", "line 23, observations.1.levels: 'height' has no lev"),
        ("observations.1.variable=tmp", "observations.1.variable: unknown variable 'tmp'"),
        ("observations.1.window=2", "observations.1.window: a twin's sources observe at the same"),
        ("observations.1.file=data.csv", "observations.1.file: a [twin] makes its own"),
        ("observations={error_std=1,levels=[0]}", "needs observations.variable"),
    ],
)
def test_bad_keys_are_named(twin, override, words):
    assert words in twin.error(override)


def test_a_file_has_no_stride(workspace):
    assert "observations.stride: is for a [twin]" in workspace.error("observations.stride=2")
