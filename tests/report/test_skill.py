"""The observed quantities, their scores against formulas written out here, and comparisons."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pardas
from pardas.cycle.verification import verify
from pardas.io.results.reader import Meaning
from pardas.report.advice import wider
from pardas.report.bands import from_moments
from pardas.report.series import STRETCHES, extremes
from pardas.report.skill import comparisons
from pardas.report.writing import read_runs

LEVELS = np.array([1.0, 3, 2, np.nan, 6, 5, 4, 7])


def still(state, t0, t1, rng):
    return state


def both(block):
    return np.column_stack([block[:, 0] ** 2, block.sum(axis=1)])


def table(values=LEVELS, first=0, **more):
    dates = pd.date_range("2020-01-01", periods=len(values))
    return pd.DataFrame({"time": dates, "gauge": values, **more})[first:]


def source(file, **keys):
    return {"file": file, "columns": {"gauge": "level"}, "error_std": 1} | keys


def run(folder, observations=None, level=(), **tables):
    variables = {"other": {"mean": 1, "std": 0}}
    variables["level"] = {"mean": 2, "std": 2, "noise_std": 1, "units": "m", **dict(level)}
    given = {"model": {"name": still}, "variables": variables, "ensemble": {"size": 30}}
    given |= {"observations": observations or source(table()), "filter": "etkf"}
    with warnings.catch_warnings(action="ignore"):
        return pardas.run_experiment(given | tables, out=folder, quiet=True)


def compared(folder, *others):
    own, *rest = read_runs(folder, others)
    return comparisons(own, rest)


def test_scores_equal_their_definitions_with_thinned_output(tmp_path):
    output = {"variables": ["other"], "fields_every": 3}
    results = run(tmp_path / "a", output=output).isel(observation=0)
    free = run(tmp_path / "<i>open", filter="none").isel(observation=0)
    (found,) = compared(tmp_path / "a", tmp_path / "<i>open")
    scored = [1, 2, 4, 5, 6, 7]
    values = LEVELS[scored]
    for (_, skill), stored in zip(found.runs, (results, free), strict=True):
        own = stored.isel(time=scored)
        square = np.mean((own.observation_forecast_mean.values - values) ** 2)
        inside = (own.observation_low <= values) & (values <= own.observation_high)
        expected = [1 - square / values.var(), square**0.5, own.observation_crps.mean()]
        assert_allclose([*vars(skill).values()], [*expected, inside.mean()])
    assert_allclose([found.persistence.rmse, found.persistence.crps], [(32 / 6) ** 0.5, 2])
    page = pardas.write_report(tmp_path / "a", compare=tmp_path / "<i>open").read_text("utf-8")
    assert "Observed: level (m), as “gauge”" in page and "&lt;i&gt;open (open loop)" in page
    assert "<i>" not in page and "filter.name=none" not in page and "it never changed" in page


def test_runs_are_scored_on_what_they_share_or_refused(tmp_path):
    run(tmp_path / "a")
    run(tmp_path / "later", source(table(first=4)))
    run(tmp_path / "revised", source(table(LEVELS + (LEVELS > 4))))
    (found,) = compared(tmp_path / "a", tmp_path / "later", tmp_path / "a")
    assert (found.count, len(found.runs)) == (4, 2)
    assert "only the 4 that they share" in found.remarks[0]
    with pytest.raises(pardas.InputError, match="revised has other values of gauge at 3 of the 7"):
        pardas.write_report(tmp_path / "a", compare=[tmp_path / "revised"])


def test_a_functions_outputs_and_each_source_keep_their_names(tmp_path):
    wide = table(LEVELS**2, total=LEVELS + 1).rename(columns={"gauge": "square"})
    wide.loc[1, "square"] = np.nan
    run(tmp_path, [source(table()), {"file": wide, "operator": both, "error_std": 9}])
    found = {one.quantity.name: one.quantity["value"] for one in compared(tmp_path)}
    known = LEVELS[np.isfinite(LEVELS)]
    assert [*found] == ["gauge", "square", "total"]
    assert_array_equal(found["square"], np.delete(known, 1) ** 2)
    assert_array_equal(found["total"], known + 1)


def test_angles_are_scored_the_short_way_round(tmp_path):
    angle = {"mean": 359, "period": 360, "units": "°"}
    run(tmp_path, source(table([359, 1, 359, 1, 359])), angle, forecast={"length": 2})
    (found,) = compared(tmp_path)
    assert_allclose([found.persistence.rmse, found.persistence.efficiency], [2, -3])
    assert found.runs[0][1].rmse < 3
    assert "filter.name=none" in pardas.write_report(tmp_path).read_text()


def test_advice_for_counts_names_their_keys(tmp_path):
    counts = {"file": table(), "columns": {"gauge": "level"}, "likelihood": "poisson"}
    run(tmp_path, counts, {"min": 0}, filter="sis")
    advice = wider(read_runs(tmp_path)[0].digest)
    assert "variables.level.noise_std" in advice and "negative-binomial" in advice
    assert "error_std" not in advice and "inflation" not in advice


@pytest.mark.mpi
def test_the_stored_band_is_the_members_quantiles():
    members = np.random.default_rng(0).gamma(2, size=(50, 3))
    found = verify(
        pardas.Ensemble.from_array(members), pardas.Observations([1, 2, 3], None, 1e-12), 3, 0
    )
    expected = np.quantile(members, [0.05, 0.95], axis=0, method="weibull")
    assert_allclose([found["observation_low"], found["observation_high"]], expected)


@pytest.mark.parametrize(
    ("exact", "sign"),
    [
        (stats.norm(1, 2), 1),
        (stats.gamma(0.7, 3, 2), 1),
        (stats.gamma(2), -1),
        (stats.beta(1, 4, 2, 5), 1),
    ],
)
def test_a_band_keeps_within_the_bounds(exact, sign):
    meaning = Meaning(limits=tuple(sorted(sign * np.array(exact.support()))))
    found = from_moments(np.array(sign * exact.mean()), np.array(exact.std()), meaning)
    assert_allclose(found, np.sort(sign * exact.ppf([0.05, 0.95])))


def test_a_long_series_keeps_its_peaks():
    values = np.random.default_rng(0).random(20_000)
    values[137::500], values[400::500] = 9, -9
    kept = extremes(values)
    assert len(kept) <= 2 * STRETCHES + 2
    assert np.isin(np.flatnonzero(abs(values) == 9), kept).all()
