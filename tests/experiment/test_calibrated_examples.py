"""Short forms of the aquifer and of the river's calibration."""

import runpy
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from report.test_page import report

import pardas

EXAMPLES = Path(__file__).parents[2] / "examples"
FLOW = runpy.run_path(EXAMPLES / "aquifer/darcy.py")["flow"]


def test_recharge_makes_a_parabola_between_the_rivers():
    head = FLOW({}, 0, 1, None, np.full((3, 40), np.log(5)), pumping=0)["head"]
    x, curvature = 10 * np.arange(0.5, 40), 0.001 / (2 * 5)
    exact = curvature / 2 * (x * (400 - x) + 10**2 / 4)  # with the half cell's offset
    assert_allclose(head, np.tile(exact, (3, 1)))


def test_the_rivers_take_what_the_wells_leave():
    log_k = np.random.default_rng(0).normal(size=(15, 25))
    head = FLOW({}, 0, 1, None, log_k)["head"]
    outflow = np.sum((2 * 2 * np.exp(log_k) * head)[:, [0, -1]])
    assert outflow == pytest.approx(0.001 * 150 * 250 - 8 * 2 * 3)


def test_a_coarse_aquifer_is_fitted_and_mapped(workspace):
    keys = {"model.spacing": 50, "twin.stride": 2, "calibration.steps": 4}
    for table in ("variables.head", "parameters.log_k"):
        keys |= {f"{table}.shape": [21, 21], f"{table}.spacing": 50}
    results = pardas.run_experiment(
        EXAMPLES / "aquifer/aquifer.toml", overrides=keys, out=workspace.output, quiet=True
    )
    before, after = (abs(results[f"log_k_{at}mean"] - results.log_k_truth) for at in ("prior_", ""))
    assert (after**2).mean() < (before**2).mean()
    page = report(workspace)
    assert "estimate − truth" in page.figures[0] and "Dots mark the observations" in page.text
    assert f"\n{float((after <= 2 * results.log_k_spread).mean()):.1%}\n" in page.text


def test_a_short_fit_of_the_river_is_scored_on_the_later_days():
    keys = {"observations.until": date(2013, 3, 1)}
    keys |= {"ensemble.size": 10, "calibration.steps": 1, "forecast.length": 20}
    results = pardas.run_experiment(EXAMPLES / "river/fit.toml", overrides=keys, quiet=True)
    found = runpy.run_path(EXAMPLES / "river/score.py")["scores"](results)

    step = runpy.run_path(EXAMPLES / "river/hymod.py")["step"]
    days = np.loadtxt(
        EXAMPLES / "river/catchment.csv", delimiter=";", skiprows=1, usecols=(1, 2, 3)
    )
    days, flows = days[1 : 426 + 20], []
    names = ("capacity", "shape", "share", "slow_rate", "quick_rate")
    for parameters in np.column_stack([results[f"{name}_members"] for name in names]):
        start = {"soil": 80, "slow": 10, "quick": np.ones(3)}
        so_far = ({"rain": days[: k + 1, 0], "pet": days[: k + 1, 1]} for k in range(425, 445))
        flows.append([step(start, 0, 1, None, at, *parameters)["discharge"] for at in so_far])
    misses = np.mean(flows, axis=0) - days[-20:, 2]
    square = np.mean(misses**2)
    assert found["unseen"] == pytest.approx((1 - square / days[-20:, 2].var(), square**0.5))
