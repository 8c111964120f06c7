"""Analyses of features in the wrong place. Unless a case says so, the truth is one more member."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import shift

import pardas
from common.study import ALONE

MEMBERS = 20
SQUARE = pardas.Grid((40, 40))


@dataclass(frozen=True)
class Case:
    """`draw(rng, y, x)` is a field at the cells y, x, and `seen(rng, y, x)` those observed."""

    draw: Callable
    truth: Callable | None = None
    grid: pardas.Grid = SQUARE
    error: float = 0.05
    seen: Callable = lambda rng, y, x: y >= 0
    radius: float = 6  # the LETKF's: 6 cells of 40, or the distance that suits the stations

    def problem(self, seed: int) -> tuple[np.ndarray, pardas.Ensemble, pardas.Observations]:
        rng, cells = np.random.default_rng(seed), np.indices(self.grid.shape)
        truth = (self.truth or self.draw)(rng, *cells).ravel()
        members = [self.draw(rng, *cells).ravel() for _ in range(MEMBERS)]
        pixels = np.flatnonzero(self.seen(rng, *cells))
        data = pardas.Observations(rng.normal(truth[pixels], self.error), pixels, self.error)
        return truth, pardas.Ensemble.from_array(members, space=self.grid, comm=ALONE), data


def blobs(*centres, std=4.0, width=2.5, period=None):
    def draw(rng, y, x):
        field = np.zeros(y.shape)
        for centre in centres:
            offsets = np.array([y, x]) - rng.normal(centre, std)[:, None, None]
            if period:
                offsets = (offsets + period / 2) % period - period / 2
            size = width * rng.uniform(0.85, 1.15)
            field += rng.uniform(0.8, 1.2) * np.exp(-np.sum(offsets**2, axis=0) / (2 * size**2))
        return field

    return draw


def _turned(rng, y, x, centre, std, angle):
    y, x = np.array([y, x]) - rng.normal(centre, std)[:, None, None]
    return y * np.cos(angle) - x * np.sin(angle), y * np.sin(angle) + x * np.cos(angle)


def front(rng, y, x):
    along, across = _turned(rng, y, x, (20, 20), 4, rng.normal(0, 0.2))
    return (1 + np.tanh((across + 1.5 * np.sin(along / 5 + rng.uniform(0, 7))) / 1.5)) / 2


def vortex(rng, y, x):
    along, across = _turned(rng, y, x, (20, 20), 3, rng.normal(0, 0.7))
    return across / 2 * np.exp(-((along / 6) ** 2) - (across / 4) ** 2)


def level_set(rng, y, x):
    """About the distance from a lobed perimeter, in tens of cells."""
    along, across = _turned(rng, y, x, (20, 20), 3, 0)
    angle = np.arctan2(along, across)
    lobes = sum(rng.normal(0, 0.1) * np.cos(k * angle + rng.uniform(0, 7)) for k in (2, 3, 4))
    return np.clip(np.hypot(along, across) / (1 + lobes) - rng.normal(9, 1.5), -6, 6) / 10


def ring(rng, y, x):
    along, across = _turned(rng, y, x, (28, 28), 4, rng.uniform(0, 7))
    return np.exp(-((np.hypot(along, across / rng.uniform(0.8, 1)) - rng.normal(11, 1)) ** 2) / 6)


def jet(rng, y, x):
    axis = rng.normal(16, 2) + rng.normal(4, 1) * np.sin(2 * np.pi * x / 32 + rng.normal(0, 0.8))
    return np.exp(-((y - axis) ** 2) / 8)


def squall(rng, y, x):
    along, across = _turned(rng, y, x, (11, 14), 2.5, rng.normal(0.6, 0.3))
    return 280 + 30 * np.exp(-((along / 6) ** 2) - ((across - along**2 / 15) / 1.8) ** 2)


def showers(rng, y, x):
    """Each of five is there four times in five."""
    centres = np.array([(12, 12), (14, 34), (25, 22), (36, 10), (36, 36)])
    return blobs(*centres[rng.random(5) < 0.8], std=2.5, width=2.2)(rng, y, x)


def rain(frames: np.ndarray, lagged: bool) -> Case:
    """The truth is the wettest window of the last frame, which no member is drawn from.

    Members are the third frame before it, or any of the six before it, shifted at random.
    """
    windows = np.lib.stride_tricks.sliding_window_view(frames[-1], SQUARE.shape)
    top, left = np.unravel_index(windows.sum(axis=(2, 3)).argmax(), windows.shape[:2])
    window = np.s_[top : top + 40, left : left + 40]
    frames = frames / frames[-1][window].max()

    def draw(rng, y, x):
        frame = frames[-rng.integers(2, 8) if lagged else -4]
        return shift(frame, rng.normal(0, 3, 2), order=1, mode="nearest")[window]

    return Case(draw, lambda *_: frames[-1][window])


def cases(radar: list[np.ndarray]) -> tuple[dict[str, Case], dict[str, Case]]:
    """Those that shaped the filter, and those set aside. `radar` has up to one storm for each."""
    blob = blobs((20, 20))
    shaping = {
        "one blob": Case(blob),
        "blob far from the members": Case(blobs((17, 22), std=3), blobs((25, 14), std=1)),
        "two blobs": Case(blobs((12, 13), (27, 27), std=3)),
        "at the edge": Case(blobs((20, 2), std=3)),
        "open front": Case(front),
        "turned vortex": Case(vortex),
        "level set": Case(level_set),
        "error 0.35": Case(blob, error=0.35),
        "half hidden": Case(blob, seen=lambda rng, y, x: x <= 20),
        "periodic": Case(blobs((2, 38), period=40), grid=pardas.Grid((40, 40), periodic=True)),
        "100 stations": Case(blob, seen=lambda rng, y, x: (y % 4 == 2) & (x % 4 == 2), radius=10),
        "96 × 72 cells of 2 × 3": Case(
            blobs((48, 36), std=9, width=6), grid=pardas.Grid((96, 72), (2, 3)), radius=30
        ),
    }
    aside = {
        "showers that come and go": Case(showers, grid=pardas.Grid((48, 48))),
        "jet in a periodic channel": Case(jet, grid=pardas.Grid((32, 64), periodic=(False, True))),
        "ring, error 0.2, under cloud": Case(
            ring,
            grid=pardas.Grid((56, 56)),
            error=0.2,
            seen=lambda rng, y, x: np.hypot(y - 20, x - 36) > 9,
            radius=8,
        ),
        "squall on 22 × 28 cells of 500": Case(
            squall, grid=pardas.Grid((22, 28), 500), error=2, radius=2500
        ),
        "front, 130 stations": Case(
            front, seen=lambda rng, y, x: rng.permutation(y.size) < 130, radius=10
        ),
        "two blobs, error 0.5": Case(blobs((13, 26), (27, 13), std=3, width=3), error=0.5),
    }
    for group, frames in zip((shaping, aside), radar, strict=False):
        group["radar, shifted"], group["radar, lagged"] = rain(frames, False), rain(frames, True)
    return shaping, aside
