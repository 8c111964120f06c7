"""The river and the epidemic, which run on real data."""

import hashlib
import re
import runpy
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pardas
from pardas.parallel.random import MemberRandom

ROOT = Path(__file__).parents[2]
RIVER, EPIDEMIC = ROOT / "examples/river", ROOT / "examples/epidemic"
MM_A_DAY = 1.783e6 / 86400  # in l/s


def hymod(soil, rain, pet=0.0, slow=0.0, quick=(0.0, 0.0, 0.0)):
    step = runpy.run_path(RIVER / "hymod.py")["step"]
    state = {"soil": soil, "slow": slow, "quick": np.array(quick)}
    forcing = {"rain": np.array(rain), "pet": np.full(len(rain), pet)}
    return step(state, 0, len(rain), None, forcing, 200, 0.7, 0.6, 0.05, 0.4)


def test_the_river_is_short_and_its_data_are_unedited():
    assert len((RIVER / "hymod.py").read_text().splitlines()) <= 25
    digest = hashlib.sha256((RIVER / "catchment.csv").read_bytes()).hexdigest()
    assert digest.startswith("0a63b092f10a4ace")


@pytest.mark.parametrize("soil", [0.0, 60.0, 150.0])
@pytest.mark.parametrize("rain", [0.0, 12.0, 300.0])
def test_hymod_keeps_its_water(soil, rain):
    new = hymod(soil, [rain], slow=9.0, quick=(1.0, 2.0, 3.0))
    kept = new["soil"] + new["slow"] + sum(new["quick"]) + new["discharge"] / MM_A_DAY
    assert kept == pytest.approx(soil + rain + 15)


def test_hymods_soil_is_the_mean_of_buckets_of_many_depths():
    depths = stats.beta(1, 0.7, scale=200)
    held = integrate.quad(depths.sf, 0, 30 + 45)[0]
    assert hymod(0.0, [30.0, 45.0])["soil"] == pytest.approx(held)


@pytest.mark.long
def test_the_river_beats_persistence_on_the_years_that_it_was_not_tuned_on():
    results = pardas.run_experiment(RIVER / "river.toml", quiet=True)
    scored = results.sel(time=slice("2014", None))
    seen = scored.observation_value[:, 0]
    assert 1 - ((scored.discharge_forecast_mean - seen) ** 2).mean() / seen.var() >= 0.83
    assert results.discharge_outlook_quantiles.sizes == {"lead": 7, "quantile": 3}


@pytest.mark.mpi
def test_the_gauge_corrects_the_river():
    keys = {"observations.until": date(2013, 2, 28), "ensemble.size": 10, "output": None}
    errors = []
    for name in ("etkf", "none"):
        overrides = keys | {"filter.name": name}
        results = pardas.run_experiment(RIVER / "river.toml", overrides=overrides, quiet=True)
        errors.append(abs(results.discharge_forecast_mean - results.observation_value).mean())
    assert errors[0] < errors[1]


def test_boys_leave_their_beds_at_each_members_own_rate():
    school = runpy.run_path(EPIDEMIC / "influenza.py")["School"]()
    rates = np.repeat([[0.2], [0.9]], 500, axis=0)
    block, rng = np.tile([400.0, 0, 300], (1000, 1)), MemberRandom(0, slice(0, 1000))
    after = school.advance(block, 0, 2, rng, rates, rates, rates).reshape(2, 500, 3).mean(axis=1)
    assert_allclose(after, [[400, 0, 300 * np.exp(-2 * rate)] for rate in (0.2, 0.9)], rtol=0.02)


@pytest.mark.mpi
def test_the_epidemics_outlook_is_the_one_on_its_page():
    results = pardas.run_experiment(EPIDEMIC / "epidemic.toml", quiet=True)
    page = (ROOT / "docs/how-to/epidemic.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (?:\d+%|median) \|(.*)\|", page, re.M)
    stated = [[float(cell) for cell in row.split("|")] for row in rows]
    assert_allclose(results.in_bed_outlook_quantiles.transpose("quantile", "lead"), stated, atol=1)
