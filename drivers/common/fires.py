"""Firelines: where they are, how far apart, and how to draw them."""

import numpy as np
from contourpy import contour_generator
from scipy.ndimage import label
from scipy.spatial import KDTree

import pardas
from common.study import WORLD

BURNING = 800.0  # K


def fields(model: pardas.Wildfire, states: np.ndarray) -> np.ndarray:
    """(members, 2, ny, nx): temperature and fuel."""
    return np.reshape(states, (-1, 2, *model.shape))


def fireline(model: pardas.Wildfire, state: np.ndarray) -> list[np.ndarray]:
    """The 800 K contours, as (points, 2) arrays of x and y in metres."""
    lines = contour_generator(z=fields(model, state)[0, 0]).lines(BURNING)
    return [model.spacing * np.asarray(line) for line in lines]


def distance(model: pardas.Wildfire, state: np.ndarray, truth: np.ndarray) -> float:
    """From each fireline's points to the other's nearest, averaged; infinite if one has no fire."""
    lines = [fireline(model, one) for one in (state, truth)]
    if not all(lines):
        return np.inf
    own, true = map(np.vstack, lines)
    return (KDTree(true).query(own)[0].mean() + KDTree(own).query(true)[0].mean()) / 2


def fire_count(model: pardas.Wildfire, state: np.ndarray) -> int:
    """Separate patches that are hot or burnt."""
    temperature, fuel = fields(model, state)[0]
    return label((temperature > 500) | (fuel < 0.5), np.ones((3, 3)))[1]


def over_members(ensemble: pardas.Ensemble, measure) -> np.ndarray:
    """`measure(state)` of every member, on every rank."""
    values = np.array([measure(state) for state in ensemble.local], dtype=float)
    return ensemble.with_local(values[:, None]).to_array()[:, 0]


def firelines(model: pardas.Wildfire, ensemble: pardas.Ensemble) -> list[np.ndarray]:
    own = [line for state in ensemble.local for line in fireline(model, state)]
    return [line for part in WORLD.allgather(own) for line in part]


def draw_firelines(figure, pictures) -> None:
    """A panel for each named (model, members' firelines, true state)."""
    panels = figure.subplots(1, len(pictures), sharey=True)
    for axes, (name, (model, lines, truth)) in zip(panels, pictures.items(), strict=True):
        for found, colour, width in (lines, "C0", 0.4), (fireline(model, truth), "C3", 0.6):
            for line in found:
                axes.plot(*line.T, colour, linewidth=width)
        if not lines:
            axes.text(0.5, 0.9, "no member reaches 800 K", ha="center", transform=axes.transAxes)
        height, width = model.spacing * (np.array(model.shape) - 1)
        axes.set(title=name, xlim=(0, width), ylim=(0, height), aspect=1, xlabel="x (m)")
    panels[0].set_ylabel("y (m)")
    figure.suptitle("800 K firelines of the members (blue) and the truth (red)")
