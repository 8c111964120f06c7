"""The random functions on [0, π] that far_data.py and bands.py filter, and their figure."""

from dataclasses import replace

import numpy as np

import pardas
from common.study import FILTERS
from pardas.fields import RandomField, SobolevNorm

MEMBERS, MODES = 100, 500
# The fewest steps that hold all modes and put a point at each quarter of the interval.
STEPS = 504
QUARTER, MIDDLE, THREE_QUARTERS = STEPS // 4, STEPS // 2, 3 * STEPS // 4

GRID = pardas.Grid(STEPS + 1, spacing=np.pi / STEPS)
FIELD = RandomField(GRID, "sine", decay=3, modes=MODES)
NORM = SobolevNorm(GRID, "sine", decay=2)
SOBOLEV_FILTERS = {
    name: replace(filter, norm=NORM) if hasattr(filter, "norm") else filter
    for name, filter in FILTERS.items()
}


def analyses(prior: pardas.Ensemble, value: float, seed: int) -> dict[str, pardas.Ensemble]:
    """Each filter's posterior, given u(π/2) = value + N(0, 1)."""
    data = pardas.Observations([value], [MIDDLE], error_std=1)
    return {name: f.analyse(prior, data, seed=seed) for name, f in SOBOLEV_FILTERS.items()}


def shade(figure, ensembles: dict[str, pardas.Ensemble], limits: tuple[float, float]) -> list:
    """A panel for each ensemble, with the weighted histogram of u at every x."""
    panels = figure.subplots(1, len(ensembles), sharey=True)
    for axes, (name, ensemble) in zip(panels, ensembles.items(), strict=True):
        columns = ensemble.to_array().T[::4]
        mass = np.array([np.histogram(u, 50, limits, weights=ensemble.weights)[0] for u in columns])
        extent = (0, np.pi, *limits)
        axes.imshow(mass.T, "Greys", vmin=0, vmax=0.2, aspect="auto", origin="lower", extent=extent)
        axes.set_xticks([0, np.pi / 2, np.pi], ["0", "π/2", "π"])
        axes.set(title=name, xlabel="x")
    panels[0].set_ylabel("u")
    return list(panels)
