"""What drives a model from outside, such as rain, with each member's own error."""

import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from pardas.arrays import Array, read_only
from pardas.parallel.random import MemberRandom, derive
from pardas.state.description import Noise

ForRows = Callable[[slice], dict[str, Array]]


@dataclass(frozen=True)
class Forcing:
    times: Array  # rising
    read: Callable[[slice], Mapping[str, Array]]  # collective: some rows, (rows, ...) by name
    noise: Mapping[str, Noise]
    seed: int
    is_for_one: bool  # whether the model takes one member, and so no axis of members
    slack: float = 0.0  # times that are this close are the same, but for their rounding
    _latest: dict[tuple[int, int], dict[str, Array]] = field(default_factory=dict)

    def rows(self, t0: float, t1: float) -> range:
        """Those with t0 < time ≤ t1, where times differ by more than rounding."""
        ends = np.array([t0, t1])
        ends = ends + np.maximum(8 * np.spacing(np.abs(ends)), self.slack)
        return range(*np.searchsorted(self.times, ends, side="right"))

    def between(self, t0: float, t1: float) -> dict[str, Array]:
        """Collective. Those `rows`, by name."""
        first, stop = (rows := self.rows(t0, t1)).start, rows.stop
        if (first, stop) not in self._latest:
            found = {"time": self.times[first:stop], **self.read(slice(first, stop))}
            self._latest.clear()
            self._latest[first, stop] = {name: read_only(values) for name, values in found.items()}
        return self._latest[first, stop]

    def checksum(self, t0: float, t1: float, earlier: int) -> int:
        for _, values in sorted(self.between(t0, t1).items()):
            earlier = zlib.crc32(np.ascontiguousarray(values, "<f8").reshape(-1).data, earlier)
        return earlier

    def for_members(self, plain: Mapping[str, Array], members: slice) -> ForRows:
        """From what `between` gave. Gives what the model gets for some rows of their block."""
        normal = {name: self._normal(name, plain["time"], members) for name in self.noise}
        # A series is perturbed for all members at once; a field for each could fill the memory.
        series = {
            name: _perturbed(plain[name], normal[name], noise)
            for name, noise in self.noise.items()
            if plain[name].ndim == 1
        }

        def for_rows(rows: slice) -> dict[str, Array]:
            given, own = dict(plain), rows.start if self.is_for_one else rows
            for name, noise in self.noise.items():
                if name in series:
                    given[name] = series[name][own].copy()
                else:
                    given[name] = _perturbed(plain[name], normal[name][own], noise)
            return given

        return for_rows

    def _normal(self, name: str, times: Array, members: slice) -> Array:
        """(m, rows), keyed by each row's time, so that they do not depend on the cycles."""
        streams = (
            MemberRandom(derive(self.seed, name, repr(at)), members) for at in times.tolist()
        )
        none = np.empty((members.stop - members.start, 0))
        return np.hstack([none, *(stream.normal(1) for stream in streams)])


def _perturbed(values: Array, normal: Array, noise: Noise) -> Array:
    normal = normal.reshape(normal.shape + (1,) * (values.ndim - 1))
    if noise.of == "unit":
        return values + noise.std * normal
    variance = math.log1p(noise.std**2)
    return values * np.exp(math.sqrt(variance) * normal - variance / 2)
