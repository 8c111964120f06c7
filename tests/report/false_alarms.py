"""How often the verdict faults a sound twin. `python tests/report/false_alarms.py 400` counts.

The two filters are written out for one variable, so that hundreds of twins run at once. The normal
scores and the verdict are those of pardas.
"""

import sys
from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtri

from pardas.observations.counts import Counts
from pardas.report.digest import History
from pardas.report.verdict import _calibration

ERRORS = {"gaussian": None, "poisson": Counts(), "negative-binomial": Counts(5)}
CASES = list(product(ERRORS, (1.0, 200.0), ("sir", "etkf")))
MEMBERS, CYCLES = 200, 30


def twins(errors, level, name, count, seed=0):
    """(cycles, twins) by key, of a rate whose logarithm returns to that of its level."""
    rng, kind, rows = np.random.default_rng(seed), ERRORS[errors], []
    both = level * np.exp(0.3 * rng.normal(size=(count, MEMBERS + 1)))
    for _ in range(CYCLES):
        both = level**0.2 * (both + 0.01) ** 0.8 * 1.2 ** rng.normal(size=both.shape)
        truth, members = both[:, 0], both[:, 1:]
        mean, spread = members.mean(1), members.std(1, ddof=1)
        if kind is None:
            std = np.full(count, level**0.5)
            value = rng.normal(truth, std)
            score = (value - mean) / np.hypot(spread, std)
            logs = -(((value[:, None] - members) / std[:, None]) ** 2) / 2
        else:
            gain = rng.gamma(5, 1 / 5, count) if errors == "negative-binomial" else 1
            value, std = rng.poisson(truth * gain).astype(float), kind.std(mean, spread)
            below = kind.probability_below(value, mean, spread, std, rng.random(count))
            score, logs = ndtri(below.clip(1e-15, 1 - 1e-15)), kind(value[:, None], members, None)
        row = {"value": value, "error_std": std, "score": score, "rank": 0 * value}
        row |= {"forecast_mean": mean, "forecast_spread": spread}
        weights = np.full(members.shape, 1 / MEMBERS)
        if name == "sir":
            weights = np.exp(logs - logs.max(1, keepdims=True))
            weights /= weights.sum(1, keepdims=True)
        else:
            share = (spread**2 / (spread**2 + std**2))[:, None]
            moved = share * (value - mean)[:, None] + np.sqrt(1 - share) * (members - mean[:, None])
            members = (mean[:, None] + moved).clip(0)
        mean, squares = (weights * members).sum(1), (weights**2).sum(1)
        variance = (weights * (members - mean[:, None]) ** 2).sum(1) / np.fmax(1 - squares, 1e-9)
        rows.append(row | {"error": mean - truth, "spread": np.sqrt(variance), "ess": 1 / squares})
        copies = np.floor(weights.cumsum(1) * MEMBERS + rng.uniform(0.01, 0.99, (count, 1)))
        copies = np.diff(copies, prepend=0).astype(int)
        both[:, 1:] = members.ravel().repeat(copies.ravel()).reshape(members.shape)
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def faulted(stored):
    """How many draw a verdict on their errors' size or bias."""
    cycles, found = np.arange(CYCLES), 0
    for twin in range(stored["value"].shape[1]):
        own = {key: at[:, twin] for key, at in stored.items()}
        columns = History(cycles, {key: at[:, None] for key, at in own.items()})
        norms = History(cycles, own | {"error": np.abs(own["error"])})
        rate = SimpleNamespace(
            norms=norms, sampled=columns, stored=SimpleNamespace(name="rate", size=1)
        )
        run = SimpleNamespace(observed=columns, variables=[rate], scalars=own, members=MEMBERS)
        run.burn_in, run.done, run.sources = 0, CYCLES, []
        run.settings = {"filter": {"name": "sir"}}
        found += any(one.level in ("bad", "warning") for one in _calibration(run))
    return found


if __name__ == "__main__":
    for case in CASES:
        print(*case, faulted(twins(*case, int(sys.argv[1]), seed=CASES.index(case))), flush=True)
