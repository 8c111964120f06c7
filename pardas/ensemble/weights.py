"""Members' weights: the only per-member data that every rank holds."""

from functools import cached_property

import numpy as np

from pardas.arrays import Array, Indices, read_only
from pardas.errors import InputError, warn

SCHEMES = ("systematic", "stratified", "residual")


class Weights:
    """Normalised weights, kept as logarithms so that none underflows for good."""

    def __init__(self, log: Array, values: Array) -> None:
        self.log: Array = read_only(log)
        self.values: Array = read_only(values)

    @classmethod
    def equal(cls, size: int) -> "Weights":
        return cls(np.full(size, -np.log(size)), np.full(size, 1 / size))

    @classmethod
    def from_log(cls, log: Array) -> tuple["Weights", float]:
        """Normalised weights, and the logarithm of the sum that they had before."""
        peak = log.max()
        if not np.isfinite(peak):
            cause = "every member has weight zero" if peak < 0 else "a weight is NaN or infinite"
            raise InputError(f"the weights cannot be normalised: {cause}")
        shifted = log - peak
        values = np.exp(shifted)
        total = values.sum()
        shifted -= np.log(total)
        values /= total
        return cls(shifted, values), float(peak + np.log(total))

    @classmethod
    def from_values(cls, values: Array) -> "Weights":
        bad = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
        if len(bad):
            raise InputError(
                f"member {bad[0]} has weight {values[bad[0]]}; weights must be finite and not "
                "negative"
            )
        with np.errstate(divide="ignore"):
            return cls.from_log(np.log(values))[0]

    @cached_property
    def ess(self) -> float:
        return 1 / float(self.values @ self.values)

    @cached_property
    def heaviest(self) -> int:
        return int(self.values.argmax())

    @property
    def are_equal(self) -> bool:
        """Up to rounding."""
        return bool(np.ptp(self.values) <= 1e-9 * self.values.max())

    @cached_property
    def collapsed(self) -> bool:
        """Whether one member holds all the weight, up to rounding."""
        return bool(self.values[self.heaviest] > 1 - 1e-13)

    @cached_property
    def unbiasing(self) -> float:
        """1 / (1 − Σw²), the factor on weighted covariances; 0 once the weights collapsed."""
        if self.collapsed:
            return 0.0
        # Written without the subtraction from 1, which cancels when one weight is near 1.
        others = np.delete(self.values, self.heaviest)
        rest = others.sum()
        return 1 / float(self.values[self.heaviest] * rest + rest - others @ others)

    @cached_property
    def scale(self) -> Array:
        """√(w / (1 − Σw²)): anomalies times this are a square root of the covariance."""
        return read_only(np.sqrt(self.values * self.unbiasing))

    def ancestors(self, positions: Array) -> Indices:
        """The members on whose shares of [0, 1) the `positions` fall."""
        edges = np.cumsum(self.values)
        # Rounding must not hand a position to a trailing member of weight zero.
        last = np.searchsorted(edges, edges[-1])
        return np.minimum(np.searchsorted(edges, positions * edges[-1], side="right"), last)

    def draw(self, size: int, scheme: str, rng: np.random.Generator) -> Indices:
        """`size` members in order, each size × weight times on average."""
        if scheme != "residual":
            offsets = rng.random(size if scheme == "stratified" else 1)
            return self.ancestors((offsets + np.arange(size)) / size)
        # The margin keeps a whole number of copies from being rounded down on some ranks.
        copies = np.floor(size * self.values + 1e-9).astype(np.intp)
        if left := size - copies.sum():
            remainders = Weights.from_values(np.maximum(size * self.values - copies, 0))
            np.add.at(copies, remainders.ancestors(rng.random(left)), 1)
        return np.repeat(np.arange(len(copies)), copies)


def warn_if_collapsed(weights: Weights) -> None:
    if weights.collapsed and len(weights.values) > 1:
        warn("the ensemble collapsed: one member holds all the weight, so it has no uncertainty")
