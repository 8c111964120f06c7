"""The fixed-lag smoother, against exact smoothers and what must hold for every filter."""

import os
import signal

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal

import pardas
from pardas.cycle.smoother import Queue
from pardas.io.results import layout
from pardas.parallel import shares

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::pardas.FilterWarning")]
STATISTICS = ("mean", "spread")


def run(tables, out=None, resume=False, **more):
    return pardas.run_experiment(tables | more, out, resume=resume, quiet=True)


def rauch_tung_striebel(mean, covariance, step, noise, seen, variance, data):
    """Means and standard deviations at the data's times, from the moments at the first."""
    forecasts, analyses = [], []
    for values in data:
        forecasts.append((mean, covariance))
        if np.isfinite(values).all():
            innovation = seen @ covariance @ seen.T + variance * np.eye(len(seen))
            gain = covariance @ seen.T @ np.linalg.inv(innovation)
            mean = mean + gain @ (values - seen @ mean)
            covariance = covariance - gain @ seen @ covariance
        analyses.append((mean, covariance))
        mean, covariance = step @ mean, step @ covariance @ step.T + noise
    found = [analyses[-1]]
    for (mean, own), (ahead, wide) in zip(analyses[-2::-1], forecasts[:0:-1], strict=True):
        gain, (later, narrow) = own @ step.T @ np.linalg.inv(wide), found[0]
        found.insert(0, (mean + gain @ (later - ahead), own + gain @ (narrow - wide) @ gain.T))
    return np.array([at for at, _ in found]), np.sqrt([at.diagonal() for _, at in found])


STEP = np.eye(4) * 0.8 + np.roll(np.eye(4), 1, axis=1) * 0.4 - np.eye(4, k=-1) * 0.2
LINEAR = np.random.default_rng(0).normal(size=(7, 4))
LINEAR[[0, 3]] = np.nan
BOXCAR = {"name": "letkf", "radius": 10, "taper": "boxcar"}
EXACT = [{"name": "etkf"}, {"name": "etkf", "rotate": True}, BOXCAR]
EXACT += [{"name": "ienks", "lag": 2, "rotate": True}, BOXCAR | {"name": "ienks"}]


def linear(filter, **observations):
    def model(state, t0, t1, rng):
        return {"u": np.linalg.matrix_power(STEP, round(t1 - t0)) @ state["u"]}

    table = pd.DataFrame({"time": np.arange(7.0)} | {f"y{at}": LINEAR[:, at] for at in range(4)})
    return {
        "model": model,
        "variables": {"u": {"shape": [4], "mean": 1.0, "std": 2.0}},
        "ensemble": {"size": 8},
        "observations": {"file": table, "error_std": 0.7, **observations},
        "filter": filter,
        "output": {"members_every": 1},
    }


def exact(results, count):
    """Given the first `count` times' data. The first has none, so its members are the prior."""
    members = results.u_snapshots.values[0]
    moments = members.mean(axis=0), np.cov(members.T)
    return rauch_tung_striebel(*moments, STEP, 0, np.eye(4), 0.49, LINEAR[:count])


@pytest.mark.parametrize("lag", [1, 3, "all"])
@pytest.mark.parametrize("filter", EXACT, ids=str)
def test_it_equals_rauch_tung_striebel_from_the_sample_moments(filter, lag):
    results = run(linear(filter), smoother={"lag": lag})
    for cycle in range(7):
        expected = exact(results, 7 if lag == "all" else cycle + lag + 1)
        for name, values in zip(STATISTICS, expected, strict=True):
            assert_allclose(results[f"u_smoothed_{name}"][cycle], values[cycle], atol=1e-9, rtol=0)


@pytest.mark.parametrize("name", ["etkf", "sir", "etkf-is"])
def test_the_nile_is_smoothed_as_by_the_exact_smoother(name):
    overrides = {"filter": {"name": name}, "smoother.lag": 20}
    results = pardas.run_experiment("nile", overrides=overrides, quiet=True)
    one, data = np.eye(1), results.observation_value.values
    start = np.array([1000.0]), 316.23**2 * one
    mean, spread = rauch_tung_striebel(*start, one, 38.329**2, one, 122.878**2, data)
    assert np.sqrt(np.mean((results.state_mean.values - mean) ** 2)) > 30
    assert np.sqrt(np.mean((results.state_smoothed_mean.values - mean) ** 2)) < 10
    assert np.sqrt(np.mean((results.state_smoothed_spread.values - spread) ** 2)) < 10


def test_the_iterative_filter_smooths_a_noisy_linear_model_as_the_etkf_does():
    tables = linear({"name": "etkf"})
    tables["variables"]["u"]["noise_std"] = 0.5
    plain = run(tables, smoother={"lag": 3})
    found = run(tables, smoother={"lag": 3}, filter={"name": "ienks", "lag": 2})
    for name in ("u_smoothed_mean", "u_smoothed_spread"):
        assert_allclose(found[name], plain[name], atol=1e-9)


def still(state, t0, t1, rng, rate=1.0):
    return state


def layered(filter, model=still):
    """Columns, a surface, an angle, bounds, a transform and a parameter; and two sources."""
    grid, rng = {"shape": [4, 3]}, np.random.default_rng(1)
    places = {"time": np.repeat([1.0, 2, 3, 4], 2), "x": rng.uniform(0, 2, 8), "y": [0.3, 1.2] * 4}
    warm = pd.DataFrame(places | {"z": 6.0, "variable": "heat", "value": rng.normal(size=8)})
    wet = pd.DataFrame(places | {"variable": "rain", "value": rng.uniform(1, 3, 8)})
    turned = pd.DataFrame(places | {"variable": "wind", "value": [355.0, 4.0] * 4})
    reach = (
        {"updates": ["rain", "rate"]} if "radius" in filter and filter["name"] != "ienks" else {}
    )
    return {
        "model": model,
        "variables": {
            "heat": grid | {"levels": [0, 10, 20], "mean": 0.0, "std": 1.0, "min": -1.0},
            "rain": grid | {"mean": 2.0, "std": 0.5, "min": 0.0, "transform": "log"},
            "wind": grid | {"mean": 0.0, "std": 10.0, "period": 360},
        },
        "parameters": {"rate": {"mean": 1.0, "std": 0.2, "distribution": "lognormal"}},
        "ensemble": {"size": 8},
        "observations": [
            {"file": warm, "error_std": 0.8},
            {"file": wet, "error_std": 0.5, **reach},
            {"file": turned, "error_std": 10.0},
        ],
        "filter": filter,
    }


LOCAL = {"radius": 2.5, "vertical_radius": 12}
FILTERS = [
    {"name": "enkf"},
    {"name": "denkf"},
    {"name": "etkf", "rotate": True},
    {"name": "enkf", **LOCAL},
    {"name": "letkf", "rotate": True, **LOCAL},
    {"name": "letkf", "radius": 2.5, "stride": 2},
    {"name": "lknetf", **LOCAL},
    {"name": "etkf-is"},
    {"name": "ienks", "lag": 2},
    {"name": "ienks", **LOCAL},
    {"name": "sis"},
    {"name": "sir", "resample_below": 1},
    {"name": "none"},
]


def assert_is_the_later_filter(results, lag):
    later = np.minimum(np.arange(len(results.time)) + lag, len(results.time) - 1)
    for name in ("heat", "rain", "wind", "rate"):
        for kind in STATISTICS:
            expected = results[f"{name}_{kind}"].values[later]
            assert_allclose(results[f"{name}_smoothed_{kind}"], expected, atol=1e-9)


@pytest.mark.parametrize("filter", FILTERS, ids=str)
def test_a_state_that_never_changes_is_smoothed_to_the_later_analysis(filter):
    assert_is_the_later_filter(run(layered(filter), smoother={"lag": 2}), 2)


@pytest.mark.parametrize("name", ["etkf", "sir", "ienks"])
def test_a_member_that_replaces_another_brings_its_past(name):
    def failing(state, t0, t1, rng, rate=1.0):
        if rng.random() < 0.25:
            raise ValueError("lost")
        return state

    tables = layered({"name": name}, failing)
    results = run(tables, smoother={"lag": 2}, ensemble={"size": 12, "on_failure": "replace"})
    assert results.members_replaced[1:].sum() > 0
    assert_is_the_later_filter(results, 2)


@pytest.mark.parametrize(
    "filter",
    [
        {"name": "etkf", "inflation": "adaptive", "relaxation": 0.5},
        {"name": "enkf", "inflation": 1.2, **LOCAL},
        {"name": "letkf", "inflation": "local", **LOCAL},
        {"name": "lknetf", "inflation": 1.2, "radius": 2.5},
        {"name": "etkf-is", "inflation": 1.1},
        {"name": "ienks", "lag": 2, "inflation": 1.2},
        {"name": "sir", "resample_below": 1, "jitter": 1.0},
    ],
    ids=str,
)
def test_the_filters_own_results_stay(filter):
    plain, smoothed = run(layered(filter)), run(layered(filter), smoother={"lag": 2})
    for name in plain.data_vars:
        if "seconds" not in name:
            assert_allclose(smoothed[name], plain[name], atol=1e-9, err_msg=name)


@pytest.mark.parametrize("filter", [{"name": "etkf"}, BOXCAR], ids=str)
def test_the_past_is_neither_inflated_nor_relaxed(filter):
    """Data that say next to nothing leave each earlier analysis as it was."""
    tables = linear(filter | {"inflation": 1.5, "relaxation": 0.5}, error_std=1e9)
    results = run(tables, smoother={"lag": 3})
    assert_allclose(results.u_smoothed_spread, results.u_spread, rtol=1e-9)


@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 1000), st.sampled_from([2, 9]))
def test_the_queue_follows_resampling_and_is_not_jittered(seed, width):
    rng = np.random.default_rng(seed)
    members = pardas.Ensemble(rng.normal(size=(6, width)), rng.uniform(size=6) ** 4)
    plain, jittered = (pardas.SIR(resample_below=1, jitter=size) for size in (0, 1))
    members = Queue.behind(members, jittered, 1, None).extended(members)
    renewed = jittered.renew(members, seed)
    earlier = renewed.past.extended(renewed).past.block[:, width + 1 : -1]
    assert_array_equal(earlier, plain.renew(members, seed).local)


def test_few_ancestors_are_warned_of():
    overrides = {"filter": {"name": "sir"}, "smoother.lag": "all", "ensemble.size": 50}
    with pytest.warns(pardas.FilterWarning, match="distinct ancestors"):
        pardas.run_experiment("nile", overrides=overrides, quiet=True)


def test_outputs_are_unknown_at_the_start_alone():
    tables = linear({"name": "etkf"}, file=pd.DataFrame({"time": [0.0, 1, 2], "u": [1.0, 2, 0]}))
    tables["model"] = lambda state, t0, t1, rng: {"u": state["u"], "twice": 2 * state["u"]}
    tables["variables"] = {"u": {"mean": 0.0, "std": 1.0}, "twice": {"output": True}}
    results = run(tables, smoother={"lag": 1})
    assert np.isnan(results.twice_smoothed_mean[0]) and np.isnan(results.twice_smoothed_spread[0])
    assert_allclose(results.twice_smoothed_mean[1:], 2 * results.u_smoothed_mean[1:])


def twin(cycles, lag=3, filter="etkf", **output):
    return {
        "model": {"name": "lorenz96", "size": 10},
        "ensemble": {"size": 7, "std": 1.0},
        "observations": {"error_std": 2.0},
        "twin": {"cycles": cycles, "interval": 0.05, "burn_in": 2},
        "filter": {"name": filter} | ({"lag": 3} if filter == "ienks" else {}),
        "smoother": {"lag": lag},
        "output": output,
    }


@pytest.fixture(params=["small", "large"])
def sizes(request, monkeypatch):
    """Large fields are shared out among the ranks, and not filled with NaN."""
    if request.param == "large":
        monkeypatch.setattr(shares, "MOST_UNSHARED", 1)
        monkeypatch.setattr(layout, "MOST_FILLED_VALUES", 1)


def assert_same(one, other):
    assert "state_smoothed_mean" in one
    for name in one.data_vars:
        if "seconds" not in name:
            assert_array_equal(one[name], other[name], err_msg=name)


@pytest.mark.parametrize(
    ("lag", "filter", "output"),
    [
        (3, "etkf", {}),
        ("all", "enkf", {}),
        (7, "sir", {}),
        (2, "ienks", {}),
        (2, "etkf", {"fields_every": 3}),
    ],
)
def test_an_extended_run_is_the_unbroken_one(shared_tmp, capsys, sizes, lag, filter, output):
    def summary(cycles, out):
        tables = twin(cycles, lag, filter, **output)
        results = pardas.run_experiment(tables, shared_tmp / out, resume=True)
        printed = "".join(MPI.COMM_WORLD.allgather(capsys.readouterr().out))
        return results, float(printed.split("smoothed RMSE")[1].split()[0])

    whole, score = summary(10, "whole")
    summary(5, "parts")
    resumed, again = summary(10, "parts")
    assert_same(whole, resumed)
    assert score == again == pytest.approx(float(whole.smoothed_rmse[2:].mean()), rel=1e-3)
    errors = np.sqrt(((whole.state_smoothed_mean - whole.state_truth) ** 2).mean("x"))
    assert_allclose(whole.smoothed_rmse.sel(time=whole.get("field_time", whole.time)), errors)


@pytest.mark.parametrize("is_extended", [False, True])
def test_a_stopped_run_shows_final_rows_alone_and_resumes(shared_tmp, sizes, is_extended):
    stops = []

    def model(state, t0, t1, rng):
        if stops and t1 > 0.29:
            os.kill(os.getpid(), signal.SIGUSR1)
        return 0.9 * np.roll(state, 1)

    own = {"model": model, "ensemble": {"size": 7, "std": 1.0, "mean": [0.0] * 4}}
    whole, out = run(twin(10), **own), shared_tmp / "out"
    if is_extended:
        run(twin(5), out, **own)
    stops.append(True)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGUSR1)}
    with pytest.raises(SystemExit):
        run(twin(10), out, True, **own)
    for number, handler in handlers.items():
        signal.signal(number, handler)
    stopped = pardas.open_results(out)
    assert len(stopped.time) == 6
    for name in ("state_smoothed_mean", "state_smoothed_spread", "smoothed_rmse"):
        assert_array_equal(stopped[name][:3], whole[name][:3])
        assert np.isnan(stopped[name][3:]).all()
    with h5py.File(out / "results.h5", locking=False) as file:
        assert not np.nan_to_num(file["state_smoothed_mean"][3:]).any()
    stops.clear()
    MPI.COMM_WORLD.Barrier()
    assert_same(whole, run(twin(10), out, True, **own))


@pytest.mark.parametrize("filter", ["enkf", "sir"])
def test_all_ranks_agree_with_one(monkeypatch, sizes, filter):
    together = run(twin(6, filter=filter))
    alone = pardas.parallel.team.Team.of(MPI.COMM_SELF)
    monkeypatch.setattr("pardas.experiment.launch.Team", type("Alone", (), {"of": lambda: alone}))
    found = run(twin(6, filter=filter))
    assert found.attrs["ranks"] == 1
    for name in ("state_smoothed_mean", "state_smoothed_spread", "smoothed_rmse"):
        assert_allclose(together[name], found[name], atol=1e-9)


def test_only_the_chosen_variables_are_stored():
    results = run(layered({"name": "etkf"}), smoother={"lag": 1}, output={"variables": ["rain"]})
    assert {name for name in results if "smoothed" in name} == {
        "rain_smoothed_mean",
        "rain_smoothed_spread",
    }


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"smoother": {"lag": 0}}, 'smoother.lag.*at least 1, or "all", not 0'),
        ({"smoother": {"lag": "ALL"}}, "smoother.lag.*at least 1"),
        ({"smoother": {"lag": True}}, "smoother.lag.*at least 1"),
        ({"smoother": {}}, "smoother.lag.*required"),
        ({"filter": {"name": "enkf-sis"}}, "smoother.*EnKFSIS cannot carry"),
        ({"filter": type("Mine", (pardas.ETKF,), {})()}, "smoother.*Mine cannot carry"),
        (
            twin(10**6, "all") | {"model": {"name": "lorenz96", "size": 10**5}},
            r"smoother.lag.*kept for 999999 cycles.*a lag of at most \d+",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_before_the_run(shared_tmp, tables, words):
    with pytest.raises(pardas.InputError, match=words):
        run(twin(5) | tables, shared_tmp / "out")
    assert not (shared_tmp / "out" / "results.h5").exists()
