"""What `stride` costs and vertical localization gains, on a smooth twin in three dimensions."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from common.study import ALONE, Study, mean_and_error

import pardas

LEVELS, MEMBERS, ERROR = 8, 20, 0.3
# Shares of the columns that are observed in a cycle: at the surface, and at every level.
SURFACE, PROFILES = 0.06, 0.005
STRIDE, VERTICAL_RADIUS = 3, 4


class LayeredTracer(pardas.Model):
    """A tracer on a periodic square, in a current that turns and slows with depth.

    In each unit of time it drifts, diffuses, mixes between levels and decays, and gets noise that
    is smoothed over 4 cells and 0.8 levels.
    """

    def __init__(self, side):
        self.space = pardas.Columns(pardas.Grid((side, side), periodic=True), np.arange(LEVELS))
        level = np.arange(LEVELS)
        down = 2 * np.pi * np.fft.fftfreq(side)[:, None]
        across = 2 * np.pi * np.fft.rfftfreq(side)
        speed, angle = 1.5 * np.exp(-level / 5)[:, None, None], 0.3 * level[:, None, None]
        drift = speed * (down * np.sin(angle) + across * np.cos(angle))
        self.transport = 0.95 * np.exp(-1j * drift - 0.1 * (down**2 + across**2))
        steps = np.diff(np.eye(LEVELS), axis=0)
        self.mixing = np.eye(LEVELS) - 0.02 * steps.T @ steps
        self.spectrum = np.exp(-(4**2) * (down**2 + across**2) / 2)
        self.spectrum /= np.linalg.norm(np.fft.irfft2(self.spectrum, (side, side)))
        self.blend = np.exp(-((np.subtract.outer(level, level) / 0.8) ** 2) / 2)
        self.blend /= np.linalg.norm(self.blend, axis=1, keepdims=True)

    def _apply(self, horizontal, vertical, block):
        fields = block.reshape(len(block), *self.space.shape)
        fields = np.fft.irfft2(horizontal * np.fft.rfft2(fields), fields.shape[2:])
        return (vertical @ fields.reshape(len(block), LEVELS, -1)).reshape(block.shape)

    def smooth(self, white):
        """Fields of spread 1."""
        return self._apply(self.spectrum, self.blend, white)

    def forced(self, block, white):
        return self._apply(self.transport, self.mixing, block) + 0.3 * self.smooth(white)

    def advance(self, block, t0, t1, rng):
        for _ in range(round(t1 - t0)):
            block = self.forced(block, rng.normal(block.shape[1]))
        return block


@dataclass(frozen=True)
class Twin:
    model: LayeredTracer
    cycles: int
    burn_in: int

    def observe(self, state, rng):
        """At other places in each cycle, so that none favours the columns of a stride."""
        space = self.model.space
        points = rng.permutation(space.horizontal.size)
        surface, profiles = (round(share * len(points)) for share in (SURFACE, PROFILES))
        seen = np.r_[points[:surface], space.entries(points[-profiles:]).ravel()]
        return pardas.Observations(rng.normal(state[seen], ERROR), seen, ERROR)

    def errors(self, settings, seed):
        """For each setting, the mean squared error at each level. None is a run without data."""
        model, rng, size = self.model, np.random.default_rng(seed), self.model.space.size
        state, truth, series = model.smooth(rng.standard_normal((1, size))), [], []
        for time in range(1, self.cycles + 1):
            state = model.forced(state, rng.standard_normal((1, size)))
            truth.append(state[0])
            series.append((time, self.observe(state[0], rng)))
        members = model.smooth(rng.standard_normal((MEMBERS, size)))
        start = pardas.Ensemble.from_local(members, space=model.space, comm=ALONE)
        found = []
        for setting in settings:
            data = series if setting else [(time, None) for time, _ in series]
            filter = pardas.LETKF(**setting) if setting else pardas.ETKF()
            means = [c.mean for c in pardas.assimilate(model, start, data, filter, seed=seed)]
            misses = np.subtract(means, truth).reshape(self.cycles, LEVELS, -1)[self.burn_in :]
            found.append(np.mean(misses**2, axis=(0, 2)))
        return found


def label(setting):
    return ", ".join(f"{key} {value}" for key, value in setting.items()) if setting else "no data"


def run(study, twin, settings):
    """By label, the (seeds, levels) mean squared errors."""
    found = np.swapaxes(study.over_seeds(partial(twin.errors, settings)), 0, 1)
    return dict(zip(map(label, settings), found, strict=True))


def rmse(squares):
    return np.sqrt(squares.mean(axis=1))


def plot(figure, shown):
    axes = figure.subplots()
    for name, squares in shown.items():
        style = "--" if "stride" in name else "-"
        axes.plot(np.sqrt(squares.mean(axis=0)), range(LEVELS), style, label=name)
    axes.set(xlabel="RMSE", ylabel="level", ylim=(LEVELS - 1, 0))
    figure.legend(loc="outside lower center", ncols=2)


if __name__ == "__main__":
    study = Study(__doc__, seeds=4, quick_seeds=2)
    twin = Twin(LayeredTracer(24), 6, 2) if study.quick else Twin(LayeredTracer(42), 30, 10)
    plain = [{"radius": radius} for radius in ([11] if study.quick else [8, 11, 15, 20])]
    found = run(study, twin, [None, *plain])
    best = min(plain, key=lambda setting: rmse(found[label(setting)]).mean())
    vertical = best | {"vertical_radius": VERTICAL_RADIUS}
    pairs = [(best | {"stride": STRIDE}, best), (vertical, best)]
    pairs.append((vertical | {"stride": STRIDE}, vertical))
    found |= run(study, twin, [setting for setting, _ in pairs])
    study.table(
        f"Analysis RMSE over {twin.cycles - twin.burn_in} cycles, {study.seeds} seeds",
        ["LETKF", "RMSE"],
        ([name, mean_and_error(rmse(squares))] for name, squares in found.items()),
    )
    rows = []
    for setting, base in pairs:
        percent = 100 * (rmse(found[label(setting)]) / rmse(found[label(base)]) - 1)
        figures = (f"{figure(percent):+.1f}" for figure in (np.mean, np.min, np.max))
        rows.append([label(setting), label(base), *figures])
    study.table("Change in RMSE, %", ["LETKF", "against", "mean", "least", "most"], rows)
    shown = [label(setting) for setting in (None, best, *(setting for setting, _ in pairs))]
    study.draw("layers", partial(plot, shown={name: found[name] for name in shown}), (7, 4.5))
