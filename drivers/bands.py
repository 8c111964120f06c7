"""A prior that must pass through two bands, at two places (Mandel & Beezley 2006, figure 5)."""

from itertools import count

import numpy as np
from common.sine_fields import (
    FIELD,
    GRID,
    MEMBERS,
    QUARTER,
    SOBOLEV_FILTERS,
    THREE_QUARTERS,
    analyses,
    shade,
)
from common.study import ALONE, Study, mean_and_error

import pardas

VALUE = 0.1
EXPECTED = {"EnKF": "0.12", "SIS": "1.0", "EnKF-SIS": "0.53"}


def in_bands(values):
    return (abs(values) > 1) & (abs(values) < 2)


def banded_prior(seed):
    """Gaussian fields, of which only those that meet a band at π/4 and at 3π/4 are kept."""
    kept = []
    for batch in count(seed * 2**32):
        fields = FIELD.ensemble(500, seed=batch, comm=ALONE).local
        kept.extend(fields[in_bands(fields[:, [QUARTER, THREE_QUARTERS]]).all(axis=1)])
        if len(kept) >= MEMBERS:
            return pardas.Ensemble.from_local(kept[:MEMBERS], space=GRID, comm=ALONE)


def ensembles(seed):
    prior = banded_prior(seed)
    return {"prior": prior, **analyses(prior, VALUE, seed)}


def trial(seed):
    return {name: e.weights @ in_bands(e.local[:, QUARTER]) for name, e in ensembles(seed).items()}


def plot(figure):
    for axes in shade(figure, ensembles(seed=0), (-3, 3)):
        axes.plot(np.pi / 2, VALUE, "x", color="tab:red", label="data")
        places = np.pi * np.array([0.25, 0.75, 0.25, 0.75])
        axes.vlines(places, [-2, -2, 1, 1], [-1, -1, 2, 2], label="bands")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)


if __name__ == "__main__":
    study = Study(__doc__, seeds=200, quick_seeds=2)
    trials = study.over_seeds(trial)
    rows = [["exact", "1", ""]]
    for name in SOBOLEV_FILTERS:
        masses = [found[name] for found in trials]
        rows.append([name, mean_and_error(masses), EXPECTED.get(name, "")])
    study.table(
        f"The posterior's mass in the bands at π/4, N = {MEMBERS}, {study.seeds} seeds",
        ["filter", "mass", "expected"],
        rows,
    )
    study.draw("bands", plot, (10, 3))
