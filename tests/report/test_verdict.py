"""The report's findings: faults that were put in are named, and sound runs raise no alarm."""

import numpy as np
import pytest
from report.false_alarms import CASES, faulted, twins
from runs import WALK

from pardas.io.results.reader import stored_results
from pardas.report.consistency import Innovations, uniform_ranks
from pardas.report.digest import History, digest
from pardas.report.verdict import findings


def verdict(workspace, *overrides, experiment=None):
    workspace.run(*overrides, experiment=experiment)
    with stored_results(workspace.output / "results.h5") as results:
        return {finding.title: finding.level for finding in findings(digest(results))}


@pytest.mark.parametrize(
    ("preset", "overrides", "title"),
    [
        ("nile", ["filter.name=etkf"], "The errors match the stated uncertainty"),
        ("nile", ["filter.name=etkf", "observations.error_std=30"], "overconfident"),
        ("nile", ["filter.name=etkf", "observations.error_std=600"], "too cautious"),
        ("nile", ["filter.name=sis", "ensemble.size=20"], "The weights collapsed"),
        (
            "nile",
            ["filter.name=sir", "ensemble.std=0", "model.noise_std=0"],
            "The ensemble collapsed",
        ),
        ("nile", ["observations.reject_beyond=1"], "Observations were left out"),
        ("lorenz96", ["twin.cycles=200"], "The errors match the stated uncertainty"),
        ("lorenz96", ["twin.cycles=200", "ensemble.size=6"], "has lost track"),
    ],
)
def test_findings(workspace, preset, overrides, title):
    found = verdict(workspace, *overrides, experiment=preset)
    assert any(title in one for one in found), found
    assert ("good" in found.values()) == ("match" in title) or "left out" in title


def test_bias_has_its_direction(workspace):
    workspace.write("data.csv", "time,level\n" + "".join(f"{t},{t}\n" for t in range(1, 60)))
    workspace.run("ensemble.size=50")
    with stored_results(workspace.output / "results.h5") as results:
        (bias,) = (one for one in findings(digest(results)) if "biased" in one.title)
    assert "below the observations" in bias.evidence


@pytest.mark.parametrize("noise", [0, 1])
def test_an_exact_filter_raises_no_alarm(workspace, noise):
    """Without noise a twin's error is one draw that lasts, however many cycles there are."""
    twin = WALK.replace('file = "data.csv"\n', "") + "[twin]\ncycles = 30\ninterval = 1\n"
    workspace.write("walk.toml", twin)
    for seed in range(12):
        found = verdict(workspace, f"seed={seed}", "ensemble.size=200", f"model.noise_std={noise}")
        assert not {"bad", "warning"} & {*found.values()}, (seed, found)


@pytest.mark.parametrize("errors", ["poisson", "negative-binomial"])
def test_sound_twins_with_counts_raise_few_alarms(errors):
    """At a rate of 1%, more than 5 of 160 has a chance of 0.6%."""
    cases = [case for case in CASES if case[0] == errors]
    assert sum(faulted(twins(*case, 40, seed)) for seed, case in enumerate(cases)) <= 5
    wrong = twins(*cases[-1], 10)
    assert faulted(wrong | {"score": 2.5 * wrong["score"]}) == 10


@pytest.mark.parametrize(("spread", "freedom"), [(0.0, 50), (1e6, 5)])
def test_observations_that_share_the_forecasts_error_count_once(spread, freedom):
    ones = np.ones((5, 10))
    values = {"value": ones, "forecast_mean": 0 * ones, "error_std": ones}
    ratio = Innovations.of(History(np.arange(5), values | {"forecast_spread": spread * ones})).ratio
    assert ratio.freedom == pytest.approx(freedom)
    assert ratio.value == pytest.approx(1 / np.hypot(1, spread))


def test_ranks_of_few_members_fill_any_bins_evenly():
    ranks = np.tile(np.arange(8) / 7, (5000, 1))
    counts, _ = np.histogram(
        uniform_ranks(History(np.arange(5000), {"rank": ranks}), 7), 10, (0, 1)
    )
    np.testing.assert_allclose(counts, 4000, rtol=0.05)


@pytest.mark.parametrize(
    ("factor", "title"),
    [(1.55, "may be overconfident"), (0.55, "may be too cautious"), (1.0, "Too few data")],
)
def test_a_ratio_that_is_off_but_not_proven_earns_no_praise(workspace, factor, title):
    """Of 10 values, χ² puts the 5% chances at 0.63 and 1.35, and the 0.1% ones at 0.38 and 1.72."""
    rows = "".join(f"{t},{factor * 0.5 * (-1) ** t}\n" for t in range(1, 11))
    workspace.write("data.csv", "time,level\n" + rows)
    ((found, level),) = verdict(workspace, "ensemble.std=1e-4", "model.noise_std=0").items()
    assert title in found
    assert level == "note"
