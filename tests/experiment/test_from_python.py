"""Experiments run from Python, against the command and the exact Kalman filter."""

import inspect
import os
import tempfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal

import pardas
from pardas.experiment.running import outputs
from pardas.io.results import dataset

pytestmark = pytest.mark.mpi

DAYS = pd.date_range("2020-02-28", periods=5, freq="8h")
LEVELS = np.array([0.5, 0.25, np.nan, 1.0, 0.125])
MEMBERS = np.array([[-1.0], [0.0], [0.5], [2.0]])


def decay(state, t0, t1, rng, rate=0.3):
    return state * np.exp(-rate * (t1 - t0))


def experiment(**tables):
    return {
        "model": {"name": decay},
        "ensemble": {"size": np.int64(5), "mean": np.zeros(1), "std": 1},
        "observations": {"file": pd.DataFrame({"level": LEVELS}, index=DAYS), "error_std": 0.5},
        "filter": pardas.ETKF(),
    } | tables


def kalman_means(mean, variance, gain=1.0):
    means = []
    for at, level in enumerate(LEVELS):
        factor = np.exp(-0.3 / 3) if at else 1
        mean, variance = mean * factor, variance * factor**2
        if not np.isnan(level):
            weight = variance * gain / (variance * gain**2 + 0.25)
            mean, variance = mean + weight * (level - gain * mean), variance * (1 - weight * gain)
        means.append(mean)
    return means


@pytest.mark.portable
@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"level": LEVELS}, index=DAYS),
        pd.DataFrame({"date": DAYS, "level": LEVELS}, index=[3, 5, 8, 9, 20]),
        pd.Series(LEVELS, index=DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo")),
        xr.Dataset({"flow": ("time", LEVELS)}, {"time": DAYS}),
    ],
    ids=["index", "filtered", "series", "dataset"],
)
def test_a_function_and_data_in_memory_give_the_kalman_filter(data):
    given = experiment(observations={"file": data, "error_std": 0.5})
    results = pardas.run_experiment(given, quiet=True)
    prior = results.isel(time=0, x=0)
    exact = kalman_means(float(prior.state_forecast_mean), float(prior.state_forecast_spread) ** 2)
    assert_allclose(results.state_mean.squeeze(), exact, atol=1e-12)
    assert_array_equal(results.time, DAYS)


def test_members_in_memory_and_an_operator():
    members = xr.Dataset({"state": (("member", "x"), MEMBERS)})
    given = experiment(ensemble={"file": members, "variables": ["state"], "member_dimension": 0})
    overrides = {"observations.operator": lambda block: 2 * block}
    results = pardas.run_experiment(given, overrides=overrides, quiet=True)
    exact = kalman_means(MEMBERS.mean(), MEMBERS.var(ddof=1), gain=2)
    assert_allclose(results.state_mean.squeeze(), exact, atol=1e-12)


def test_without_out_nothing_is_left(shared_tmp, monkeypatch, capsys):
    monkeypatch.chdir(shared_tmp)
    monkeypatch.setattr(tempfile, "tempdir", str(shared_tmp))
    results = pardas.run_experiment(experiment(), quiet=True)
    MPI.COMM_WORLD.Barrier()
    assert os.listdir() == []
    assert capsys.readouterr() == ("", "")
    assert np.isfinite(results.state_members).all()


@pytest.mark.parametrize("most_loaded", [0, 2**27])
def test_it_stores_what_the_command_does(workspace, monkeypatch, most_loaded):
    monkeypatch.setattr(dataset, "_MOST_LOADED_BYTES", most_loaded)
    expected = workspace.run("filter.name=enkf", "output.members_every=2")
    overrides = {"filter.name": "enkf", "output.members_every": 2}
    out = workspace.folder / "python"
    results = pardas.run_experiment(workspace.folder / "walk.toml", out, overrides=overrides)
    with pytest.raises(pardas.InputError, match="use resume=True to go on, overwrite=True"):
        pardas.run_experiment(workspace.folder / "walk.toml", out)
    pardas.run_experiment(experiment(), out, overwrite=True)  # which the first must not notice
    assert results.attrs["experiment"] == expected["experiment"]
    for name, values in results.variables.items():
        if not name.endswith("seconds"):
            assert_array_equal(values, expected[name], err_msg=name)
    assert pardas.write_report(out) == out / "report.html"
    assert "etkf, 5 members" in (out / "report.html").read_text()


def test_a_failed_run_opens_as_far_as_it_came_and_resumes(shared_tmp):
    last = [1.1]

    def fragile(state, t0, t1, rng):
        return decay(state, t0, t1, rng) if t1 < last[0] else 1 / 0

    given = experiment(model=fragile, output={"members_every": 1})
    with pytest.raises(pardas.RunError, match="ZeroDivisionError"):
        pardas.run_experiment(given, shared_tmp)
    assert pardas.open_results(shared_tmp).state_snapshots.shape == (4, 5, 1)
    assert len(pardas.open_results(shared_tmp).time) == 4
    last[0] = 9
    changed = given | {"filter": pardas.ETKF(inflation=1.1)}
    with pytest.raises(pardas.InputError, match=r"differs in filter\.inflation"):
        pardas.run_experiment(changed, shared_tmp, resume=True)
    resumed = pardas.run_experiment(given, shared_tmp, resume=True)
    assert_array_equal(resumed.state_members, pardas.run_experiment(given).state_members)


def test_errors_name_the_key_and_the_table():
    with pytest.raises(pardas.InputError, match=r"overrides filter\.inflaton: unknown key"):
        pardas.run_experiment(experiment(), overrides={"filter.inflaton": 2})
    table = pd.DataFrame({"time": [1, 2], "level": [1.0, "high"]})
    with pytest.raises(pardas.InputError, match=r"^the DataFrame, line 3.*high"):
        pardas.run_experiment(experiment(), overrides={"observations.file": table})


@pytest.mark.mpi(min_size=2)
def test_an_experiment_that_differs_between_ranks_is_refused():
    with pytest.raises(pardas.InputError, match="same on every rank"):
        pardas.run_experiment(experiment(seed=MPI.COMM_WORLD.rank))


@pytest.mark.mpi(min_size=2)
def test_a_folder_that_one_node_sees_is_refused_at_once(tmp_path, monkeypatch):
    own = tmp_path / f"node {MPI.COMM_WORLD.rank}"
    own.mkdir()
    monkeypatch.chdir(own)
    monkeypatch.setattr(outputs, "_PATIENCE_SECONDS", 0.1)
    with pytest.raises(pardas.InputError, match=r"rank 1, on .* cannot see rank 0's local"):
        pardas.run_experiment(experiment(model=lambda state, t0, t1, rng: 1 / 0), "local")
    assert list(own.glob("*/*")) == []


def test_objects_suit_a_notebook():
    ensemble = pardas.Ensemble(MEMBERS, weights=[1, 1, 1, 5])
    assert_array_equal(np.asarray(ensemble), MEMBERS)
    assert_allclose(ensemble.mean(), [9.5 / 8])
    data = pardas.Observations([1.5, np.nan], [0, 0], 0.5)
    assert repr(data) == "Observations([1.5], error_std 0.5, 1 missing)"
    (cycle,) = pardas.assimilate(decay, ensemble, [(1, data)], pardas.SIS())
    for thing in (ensemble, cycle, pardas.Points([[1, 2]]), pardas.EnKFSIS(), pardas.Wildfire()):
        assert " at 0x" not in repr(thing) and len(repr(thing)) < 400
    for name in pardas.__all__:
        if inspect.isfunction(thing := getattr(pardas, name)) or name[0] in "EO":
            assert len(str(inspect.signature(thing))) < 350, name


def test_a_model_may_assign_its_space_and_bounds():
    class Tank(pardas.Model):
        def __init__(self):
            self.space, self.bounds = {"water": pardas.Grid(1)}, {"water": (0, 0.1)}

        def advance(self, block, t0, t1, rng):
            return block

    results = pardas.run_experiment(experiment(model=Tank), quiet=True)
    assert 0 <= results.water_forecast_mean[0, 0] <= 0.1


@pytest.mark.parametrize("kind", [list, np.array, lambda days: days.to_pydatetime()])
def test_assimilate_takes_dates_and_no_data(kind):
    times = kind(DAYS)
    data = [None if np.isnan(y) else pardas.Observations([y], error_std=0.5) for y in LEVELS]
    start = pardas.Ensemble(MEMBERS)
    cycles = list(pardas.assimilate(decay, start, zip(times, data, strict=True), pardas.ETKF()))
    exact = kalman_means(MEMBERS.mean(), MEMBERS.var(ddof=1))
    assert_allclose([cycle.mean[0] for cycle in cycles], exact, atol=1e-12)
    assert [cycle.time for cycle in cycles] == list(times)
    for pairs in ([(times[1], None), (times[0], None)], [(times[0], None), (3.0, None)]):
        with pytest.raises(pardas.InputError, match="the time of cycle 1"):
            list(pardas.assimilate(decay, start, pairs, pardas.ETKF()))
