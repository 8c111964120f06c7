"""Smooth Gaussian random fields (Mandel & Beezley 2007, equation 6)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array, require_integer, require_number
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.fields.bases import Basis, bases_of
from pardas.fields.per_entry import PerEntry, per_entry
from pardas.parallel.partition import chunk_length, spans
from pardas.parallel.random import MemberRandom, derive
from pardas.parallel.team import Team
from pardas.state.description import Space, State


class RandomField:
    """u = Σ k^(−decay) z φ, over basis functions φ of wavenumber k, with standard normal z.

    `basis` is "sine", "cosine" or "fourier", for an independent field in each variable, or
    (r, n) vectors that span the whole state. `modes` is the highest wavenumber kept. With `std`,
    each field is rescaled so that its variance, averaged over its entries, is std².
    """

    def __init__(
        self,
        space: Space,
        basis: str | ArrayLike,
        *,
        decay: float,
        modes: int | None = None,
        std: PerEntry | None = None,
    ) -> None:
        require_number("decay", decay, least=0)
        if modes is not None:
            require_integer("modes", modes, least=1)
        self.space, self._width = space, State.of(space).width
        self._std = per_entry("std", 1.0 if std is None else std, space)
        if (self._std < 0).any():
            raise InputError(f"std must be at least 0, not {self._std.min():g}")
        if not isinstance(basis, str) and (isinstance(std, Mapping) or np.ndim(std)):  # type: ignore[arg-type]
            raise InputError("std must be one number, as basis vectors fix the entries' ratios")
        self._parts: list[tuple[slice, Basis, Array]] = []
        for entries, functions in bases_of(space, basis):
            # The margin keeps a wavenumber that rounding has raised.
            kept = functions.wavenumbers <= (modes or np.inf) * (1 + 1e-12)
            amplitudes = kept * functions.wavenumbers ** -float(decay)
            variance = amplitudes**2 @ functions.mean_squares
            if not 0 < variance < np.inf:
                raise InputError(f"basis gives the field a variance of {variance:g}")
            rescaled = amplitudes if std is None else amplitudes / np.sqrt(variance)
            self._parts.append((entries, functions, rescaled))

    def draw(self, rng: MemberRandom) -> Array:
        """(m, n) fields of mean zero for a block's members, new at each call. Not collective."""
        block = np.empty((len(rng.members), self._width))
        for entries, functions, amplitudes in self._parts:
            normal = rng.normal(len(amplitudes))
            for rows in spans(len(block), chunk_length(self._width)):
                block[rows, entries] = functions.values(normal[rows] * amplitudes)
        block *= self._std
        return block

    def ensemble(
        self, size: int, mean: PerEntry = 0.0, *, seed: int = 0, comm: Any = None
    ) -> Ensemble:
        """`size` members of equal weight, each `mean` plus a field. Collective."""
        team = Team.of(comm)
        with team.together():
            require_integer("size", size, least=1)
            require_integer("seed", seed, least=0)
            centre = per_entry("mean", mean, self.space)
        settings = np.array([size, derive(seed) % 2**32])
        team.require_same("the size, mean and seed of a random ensemble", settings, centre)
        block = self.draw(MemberRandom(derive(seed, "field"), team.split(size)[team.rank]))
        block += centre
        return Ensemble.from_local(block, space=self.space, comm=team)
