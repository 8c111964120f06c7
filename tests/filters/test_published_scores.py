"""Whole runs against exact and published answers."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

from pardas.cli import main
from pardas.experiment.settings.presets import FOLDER


@pytest.fixture
def run(tmp_path):
    def run_preset(preset, settings):
        overrides = [f"--set={key}={value}" for key, value in settings.items()]
        assert main(["run", preset, "-o", str(tmp_path), "--overwrite", "--quiet", *overrides]) == 0
        return xr.load_dataset(tmp_path / "results.h5")

    return run_preset


def nile_kalman():
    mean, variance, means, log_likelihood = 1000.0, 1e5, [], 0.0
    for flow in np.loadtxt(FOLDER / "nile.csv", delimiter=",", skiprows=1)[:, 1]:
        log_likelihood += norm.logpdf(flow, mean, np.sqrt(variance + 15099))
        gain = variance / (variance + 15099)
        mean, variance = mean + gain * (flow - mean), (1 - gain) * variance + 1469.1
        means.append(mean)
    assert log_likelihood == pytest.approx(-639.301, abs=1e-3)
    return np.array(means), log_likelihood


@pytest.mark.parametrize("name", ["enkf", "etkf", "sir", "enkf-sis"])
def test_nile_matches_the_kalman_filter(run, name):
    means, log_likelihood = nile_kalman()
    results = run("nile", {"filter.name": name})
    error = np.sqrt(np.mean((results.state_mean.values[:, 0] - means) ** 2))
    assert error <= 8
    if name != "enkf-sis":
        assert float(results.log_likelihood.sum()) == pytest.approx(log_likelihood, abs=1.5)


@pytest.mark.parametrize(
    ("members", "arguments", "published"),
    [
        (40, {"name": "enkf", "inflation": 1.06}, 0.22),
        (24, {"name": "etkf", "inflation": 1.013, "rotate": "true"}, 0.18),
    ],
)
@pytest.mark.long
def test_lorenz96_scores_of_sakov_and_oke(run, members, arguments, published):
    settings = {f"filter.{key}": value for key, value in arguments.items()}
    settings |= {"ensemble.size": members, "twin.cycles": 1000}
    errors = [run("lorenz96", {**settings, "seed": seed}).rmse[400:].mean() for seed in range(5)]
    assert np.median(errors) == pytest.approx(published, rel=0.1)
