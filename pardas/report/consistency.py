"""Whether errors are as large as the filter says, beyond what chance explains.

Errors at one time share the forecast's error, and a state's error lasts from cycle to cycle. Each
test counts them as few independent values, so that it errs towards silence.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from pardas.arrays import Array, Indices
from pardas.report.digest import History, VariableDigest

CHANCE = 0.001
DOUBT = 0.05  # a chance that is worth a remark, though not an alarm
# Innovations are cut off here, so that a few gross errors do not speak for all.
OUTLIER = 4.0


@dataclass(frozen=True)
class Ratio:
    """Actual over stated error, and how many independent values it rests on."""

    value: float
    freedom: float

    def exceeds(self, bound: float, chance: float = CHANCE) -> bool:
        return self.value > max(bound, self._by_chance(chance))

    def is_below(self, bound: float, chance: float = CHANCE) -> bool:
        return self.value < min(bound, self._by_chance(1 - chance))

    @property
    def is_telling(self) -> bool:
        """Whether a factor of 1.5 would be found."""
        return self._by_chance(CHANCE) < 1.5

    def _by_chance(self, tail: float) -> float:
        return float(np.sqrt(chdtri(self.freedom, tail) / self.freedom))


@dataclass(frozen=True)
class Innovations:
    """(times, observations), NaN where there is none."""

    scaled: Array  # observation less forecast, in standard deviations of both together
    shared: Array  # the forecast's part of that variance

    @classmethod
    def of(cls, observed: History) -> "Innovations":
        expected = np.hypot(observed["forecast_spread"], observed["error_std"])
        scaled = (observed["value"] - observed["forecast_mean"]) / expected
        if "score" in observed.values:  # by the real likelihood; none comes of a user's function
            has_none = np.isnan(observed["score"]) & ~np.isnan(observed["rank"])
            scaled = np.where(has_none, scaled, observed["score"])
        scaled[~np.isfinite(scaled)] = np.nan
        shared = (observed["forecast_spread"] / expected) ** 2
        return cls(scaled, np.where(np.isnan(scaled), np.nan, shared))

    @property
    def count(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.scaled)))

    @property
    def outliers(self) -> int:
        return int(np.count_nonzero(np.abs(self.scaled) > OUTLIER))

    @property
    def ratio(self) -> Ratio:
        squares = np.nanmean(self.scaled.clip(-OUTLIER, OUTLIER) ** 2)
        return Ratio(float(np.sqrt(squares)), self._independent(self.shared))

    @property
    def bias(self) -> float:
        """The mean, or 0 if chance explains it."""
        mean = float(np.nanmean(self.scaled.clip(-OUTLIER, OUTLIER)))
        by_chance = -ndtri(CHANCE / 2) / np.sqrt(self._independent(np.sqrt(self.shared)))
        return mean if abs(mean) > by_chance else 0.0

    def _independent(self, links: Array) -> float:
        """How many independent terms a mean equals, if two correlate by their links' product."""
        pairs = np.sum(np.nansum(links, axis=1) ** 2) - np.nansum(links**2)
        return float(self.count**2 / (self.count + pairs))


def error_ratio(variable: VariableDigest, cycles: Indices) -> Ratio | None:
    """A twin's error over the spread in these cycles. None without a truth, or any error."""
    norms = variable.norms.at(cycles)
    if "error" not in norms.values or not norms["error"].any():
        return None
    # Each cycle is scaled by its own spread, or the uncertain first ones would speak for all.
    spread = np.maximum(norms["spread"], 1e-12 * norms["error"].max())
    errors = variable.sampled.at(cycles)["error"] / spread[:, None]
    # Changes are set against the spread too, since a lasting error may be small by luck.
    change = np.sum(np.diff(errors, axis=0) ** 2) / max(errors.size, np.sum(errors**2))
    lasting = min(1.0, abs(1 - change / 2))
    value = np.sqrt(np.mean((norms["error"] / spread) ** 2))
    return Ratio(float(value), max(1.0, len(errors) * (1 - lasting) / (1 + lasting)))


def uniform_ranks(observed: History, members: int) -> Array:
    """N members allow N + 1 ranks, which would fill bins unevenly; each is spread over its gap."""
    ranks = observed["rank"][np.isfinite(observed["rank"])]
    return (ranks * members + np.random.default_rng(0).random(len(ranks))) / (members + 1)
