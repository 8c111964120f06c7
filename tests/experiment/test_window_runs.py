"""Runs with `observations.window`, against the same runs without."""

import numpy as np
import pandas as pd
import pytest

import pardas
from pardas.cli import main

pytestmark = pytest.mark.mpi


def drift(x, t0, t1, rng):
    """A level, its rate, and a number that stays."""
    return x + np.outer(x[..., 1], [t1 - t0, 0, 0]).reshape(x.shape)


def named_drift(x, t0, t1, rng):
    return {**x, "level": x["level"] + x["rate"] * (t1 - t0)}


def source(times, values=None, entry=0, **keys):
    values = np.sin(times) + times if values is None else values
    table = pd.DataFrame({"time": times, "level": values})
    return {"file": table, "columns": {"level": entry}, "error_std": 0.5, **keys}


def run(observations, filter="etkf", out=None, resume=False, **tables):
    experiment = {
        "model": {"name": named_drift if "variables" in tables else drift},
        "ensemble": {"size": 7, "mean": [0.0, 1.0, 0.0], "std": 1.0},
        "observations": observations,
        "filter": {"name": filter},
        **tables,
    }
    return pardas.run_experiment(experiment, out, resume=resume, quiet=True)


def twin(cycles, window, out=None, resume=False, **filter):
    overrides = {"twin.cycles": cycles, "twin.burn_in": 5, "ensemble.size": 8}
    overrides |= {"model.noise_std": 0.1, "observations.window": window} if window else {}
    overrides |= {f"filter.{key}": value for key, value in filter.items()}
    return pardas.run_experiment("lorenz96", out, overrides=overrides, resume=resume, quiet=True)


def assert_same_analyses(windowed, sequential):
    for name in ("state_mean", "state_spread"):
        expected = sequential[name].sel(time=windowed.time)
        np.testing.assert_allclose(windowed[name], expected, atol=1e-9, rtol=0)


def test_files_in_windows_give_the_sequential_filter_and_keep_each_datums_time():
    times = np.array([0, 0.5, 1.25, 2, 6.5, 7, 8, 8.5])
    values = np.where(times == 7, np.nan, times)
    windowed = run(source(times, values, window=2))
    assert windowed.time.values.tolist() == [0, 2, 8, 8.5]
    assert_same_analyses(windowed, run(source(times, values)))
    own = (windowed.time - windowed.observation_age).values.ravel()
    assert np.array_equal(own[~np.isnan(own)], times[times != 7])


def test_the_forecast_beside_a_datum_is_that_of_its_own_time():
    times = np.array([0.5, 1.25, 2])
    windowed, free = run(source(times, window=5)), run(source(times), "none")
    np.testing.assert_allclose(
        windowed.observation_forecast_mean[0], free.observation_forecast_mean[:, 0], atol=1e-6
    )


def test_sources_may_have_other_windows_or_none():
    def sources(*windows):
        times = np.array([1.0, 3, 4, 5, 8]), np.array([2.0, 6]), np.array([4.5])
        keys = [{"window": window} if window else {} for window in windows]
        return [source(own, entry=at, **keys[at]) for at, own in enumerate(times)]

    windowed = run(sources(4, 3, None))
    assert windowed.time.values.tolist() == [3, 4, 4.5, 6, 8]
    assert_same_analyses(windowed, run(sources(None, None, None)))


def test_outliers_are_judged_at_their_own_time():
    times, values = np.array([1.0, 2, 50]), np.array([1.0, 50, 50])
    windowed = run(source(times, values, window=50, reject_beyond=5))
    assert windowed.observations_rejected == 1
    assert_same_analyses(windowed, run(source(times[::2], values[::2])))


def test_a_superob_stands_at_the_datum_nearest_to_the_mean_time():
    merged = run(source(np.array([1.0, 2, 3]), [1.0, 2.5, 4], window=3, superob=True))
    one = run(source(np.array([2.0, 3]), [2.5, np.nan], error_std=0.5 / 3**0.5))
    assert merged.observations_merged == 2
    assert_same_analyses(merged, one)


def test_an_angle_is_followed_across_its_seam():
    def turned(start, **keys):
        variables = {
            "level": {"period": 360, "mean": start, "std": 2.0},
            "rate": {"mean": 60.0, "std": 1.0},
            "idle": {"mean": 0.0, "std": 1.0},
        }
        times = np.array([1.0, 2, 3, 4])
        data = source(times, (start + 61 * times) % 360, **keys)
        return run(data, variables=variables, ensemble={"size": 7}).isel(time=-1)

    seam, plain = turned(238.0, window=4), turned(20.0)
    assert float(seam.rate_mean) == pytest.approx(float(plain.rate_mean), abs=1e-9)
    assert (seam.level_mean - plain.level_mean) % 360 == pytest.approx(218, abs=1e-9)


@pytest.mark.filterwarnings("ignore::pardas.FilterWarning")
def test_a_transform_leaves_the_recorded_predictions_alone():
    variables = {
        "level": {"mean": 5.0, "std": 0.3, "transform": "log", "min": 0},
        "rate": {"mean": 1.0, "std": 0.2},
        "idle": {"mean": 0.0, "std": 1.0},
    }
    tables = {"variables": variables, "ensemble": {"size": 7}}
    one, other = (
        run(source(np.array([1.0]), [6.5], **key), **tables) for key in ({"window": 1}, {})
    )
    np.testing.assert_allclose(one.level_mean, other.level_mean, atol=1e-10)


def test_a_filter_that_cannot_is_refused():
    with pytest.raises(pardas.InputError, match=r"observations\.window.*NudgingSIS cannot"):
        run(source(np.array([1.0]), window=2), "nudging-sis")


@pytest.mark.parametrize("window", [0.2, 0.075])
def test_a_twin_resumes_bit_for_bit(shared_tmp, window):
    filter = {"name": "lknetf", "radius": 5, "inflation": "adaptive"}
    whole = twin(18, window, **filter)
    twin(12, window, shared_tmp, **filter)
    resumed = twin(18, window, shared_tmp, True, **filter)
    for name in ("time", "state_mean", "state_spread", "state_truth", "observation_age"):
        np.testing.assert_array_equal(resumed[name], whole[name])
    assert whole.observations_used.sum() == 18 * 40
    assert whole.attrs["burn_in"] == {0.2: 2, 0.075: 4}[window]


def test_a_run_that_ended_within_a_window_is_not_extended(shared_tmp):
    twin(10, 0.2, shared_tmp)
    with pytest.raises(pardas.InputError, match=r"twin\.cycles.*whole windows"):
        twin(16, 0.2, shared_tmp, True)


def test_files_resume_from_a_windows_end_alone(shared_tmp):
    times = np.array([0.5, 1.5, 2.5, 3.5, 5])
    whole = run(source(times, window=2))
    run(source(times, window=2, until=4), out=shared_tmp / "edge")
    resumed = run(source(times, window=2), out=shared_tmp / "edge", resume=True)
    np.testing.assert_array_equal(resumed.state_mean, whole.state_mean)
    run(source(times[:4], window=2), out=shared_tmp / "within")
    with pytest.raises(pardas.InputError, match=r"whole windows.*observations\.until"):
        run(source(times, window=2), out=shared_tmp / "within", resume=True)


def test_check_tells_of_the_windows(capsys):
    assert not main(["check", "lorenz96", "--set", "observations.window=0.2"])
    said = capsys.readouterr().out  # by rank 0
    assert not said or "windows: of 0.2 from the start; 20 analyses" in said


def test_the_smoother_over_windows_equals_that_over_each_time():
    times, tables = np.array([0.5, 1, 1.5, 2, 2.25, 3]), {"smoother": {"lag": "all"}}
    windowed, plain = run(source(times, window=1), **tables), run(source(times), **tables)
    for name in ("state_smoothed_mean", "state_smoothed_spread"):
        expected = plain[name].sel(time=windowed.time)
        np.testing.assert_allclose(windowed[name], expected, atol=1e-9, rtol=0)


def test_the_smoother_leaves_a_filter_that_looks_twice_alone():
    overrides = {"twin.cycles": 9, "ensemble.size": 8, "observations.window": 0.15}
    overrides |= {"filter.name": "lknetf", "filter.radius": 5, "filter.inflation": "adaptive"}
    one, other = (
        pardas.run_experiment("lorenz96", overrides=overrides | more, quiet=True)
        for more in ({}, {"smoother.lag": 2})
    )
    np.testing.assert_allclose(one.state_mean, other.state_mean, atol=1e-9)
    assert (other.state_smoothed_mean[0] != other.state_mean[0]).all()


def test_the_forecast_stops_where_a_value_is_missing():
    def elapsed(x, t0, t1, rng):
        return np.array([t1 - t0 + 1e-3 * x[1], x[1], x[2]])

    data = source(np.array([1.0, 2, 3]), [1.0, np.nan, 1.0], window=3)
    seen = run(data, model={"name": elapsed}).observation_forecast_mean[0, :2]
    np.testing.assert_allclose(seen, 1, atol=0.01)
