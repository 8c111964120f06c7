"""Rotating shallow water, whose fast waves are set off by a localized analysis."""

from functools import cache

import numpy as np
from common.study import ALONE, Study, mean_and_error
from scipy.linalg import expm

import pardas

CELLS, MEMBERS, ERROR = 64, 20, 0.2
# In cells and days, with the height in units of speed. The slowest wave takes half a day.
CORIOLIS, SPEED, CURRENT, FRICTION, NOISE = 4 * np.pi, 30.0, 3.0, 0.1, 0.3
WAVES = 2 * np.pi * np.fft.rfftfreq(CELLS)
OBSERVED = np.arange(0, CELLS, 8)
FILTER = pardas.LETKF(radius=12, inflation=1.02)
WAYS = {"at once": (None, None), "25%": ("25%", 10), "50%": ("50%", 10), "100%": ("100%", 20)}


def balanced(normal: np.ndarray) -> np.ndarray:
    """Smooth (h, u, v) from white noise, in geostrophic balance: u is 0 and fv is c ∂h/∂x."""
    spectrum = np.exp(-((WAVES / 0.35) ** 2))
    h = np.fft.rfft(normal) * spectrum / np.fft.irfft(spectrum**2)[0] ** 0.5
    return np.hstack([np.fft.irfft(at) for at in (h, 0 * h, 1j * WAVES * SPEED / CORIOLIS * h)])


@cache
def propagator(elapsed: float) -> np.ndarray:
    gravity, rotation = np.zeros((2, 3, 3))
    gravity[0, 1] = gravity[1, 0] = SPEED
    rotation[1, 2], rotation[2, 1] = CORIOLIS, -CORIOLIS
    by_wave = -1j * WAVES[:, None, None] * (gravity + CURRENT * np.eye(3))
    return expm(elapsed * (by_wave + rotation - FRICTION * np.eye(3)))


def flow(block: np.ndarray, elapsed: float, normal: np.ndarray) -> np.ndarray:
    waves = np.fft.rfft(block.reshape(-1, 3, CELLS))
    moved = np.fft.irfft(np.einsum("kij,mjk->mik", propagator(round(elapsed, 12)), waves))
    return moved.reshape(block.shape) + NOISE * elapsed**0.5 * balanced(normal)


class Water(pardas.Model):
    """Solved exactly. It notes the size of u at each call's end, which is all waves."""

    space = dict.fromkeys("huv", pardas.Grid(CELLS, periodic=True))

    def __init__(self) -> None:
        self.waves: dict[float, float] = {}

    def advance(self, block, t0, t1, rng):
        block = flow(block, t1 - t0, rng.normal(CELLS))
        self.waves[t1] = np.sqrt(np.mean(block[:, CELLS : 2 * CELLS] ** 2))
        return block


def trial(seed: int, days: int) -> dict[str, np.ndarray]:
    """For each way, the waves and the forecast's error in h on each day."""
    rng = np.random.default_rng(seed)
    start = balanced(rng.normal(size=(MEMBERS + 1, CELLS)))
    truth = [start[:1]]
    for _ in range(days):
        truth.append(flow(truth[-1], 1, rng.normal(size=(1, CELLS))))
    heights, found = np.concatenate(truth[1:])[:, :CELLS], {}
    data = [pardas.Observations(rng.normal(h[OBSERVED], ERROR), OBSERVED, ERROR) for h in heights]
    for name, (over, steps) in WAYS.items():
        model = Water()
        members = pardas.Ensemble(start[1:], space=model.space, comm=ALONE)
        keys = {"seed": seed, "increment_over": over, "increment_steps": steps}
        cycles = pardas.assimilate(model, members, enumerate(data, 1), FILTER, **keys)
        errors = np.array([cycle.forecast_mean[:CELLS] for cycle in cycles]) - heights
        waves = [model.waves[day] for day in range(1, days + 1)]
        found[name] = np.array([waves, np.sqrt(np.mean(errors**2, axis=1))])
    return found


if __name__ == "__main__":
    study = Study(__doc__, seeds=10, quick_seeds=2)
    days, burn_in = (6, 2) if study.quick else (60, 20)
    runs = study.over_seeds(lambda seed: trial(seed, days))
    found = {name: np.array([run[name] for run in runs]) for name in WAYS}
    study.table(
        f"Means over days {burn_in + 1} to {days} and {study.seeds} seeds",
        ["increment over", "waves in the members", "forecast RMSE of h"],
        [[name, *map(mean_and_error, at[..., burn_in:].mean(2).T)] for name, at in found.items()],
    )

    def plot(figure) -> None:
        titles = ("Waves in the members: RMS of u", "RMSE of the forecast of h")
        for row, (axes, title) in enumerate(zip(figure.subplots(1, 2), titles, strict=True)):
            for name, at in found.items():
                axes.plot(np.arange(1, days + 1), at[:, row].mean(0), label=name)
            axes.set(xlabel="day", title=title, ylim=(0, None))
        axes.legend(title="increment over", loc="upper right", ncols=2)

    study.draw("increments", plot, (9, 3.2))
