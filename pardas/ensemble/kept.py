"""What a model keeps for each member beside its state, and no analysis changes."""

from __future__ import annotations

import io
import json
import mmap
import os
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Indices
from pardas.errors import RunError
from pardas.parallel.parcels import deliver
from pardas.parallel.partition import Partition
from pardas.parallel.team import Team

# One member's, as read-only bytes. Copies of a member share it.
Blob = NDArray[np.uint8]

MOST_BYTES_IN_MEMORY = 2**23
_maps = WeakSet[mmap.mmap]()


def sealed(content: Any) -> Blob:
    """From a buffer that its owner gives up.

    A large one goes to a file without a name, which the system frees however the process ends.
    """
    blob = np.frombuffer(content, np.uint8)
    if len(blob) > MOST_BYTES_IN_MEMORY and not _is_mapped(content) and _may_map():
        with suppress(OSError), tempfile.TemporaryFile() as file:  # or it stays in memory
            file.write(blob.data)
            file.flush()
            _maps.add(mapped := mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
            return np.frombuffer(mapped, np.uint8)
    blob.flags.writeable = False
    return blob


def _may_map() -> bool:
    """Each map holds a file open, and the model and the results need to open theirs."""
    return 2 * len(_maps) < os.sysconf("SC_OPEN_MAX")


def _is_mapped(content: Any) -> bool:
    while isinstance(content, np.ndarray | memoryview):
        content = content.base if isinstance(content, np.ndarray) else content.obj
    return isinstance(content, mmap.mmap)


NOTHING = sealed(b"")


def pack(values: Mapping[str, Any]) -> Blob:
    """No pickle, so that resuming from another's checkpoint runs none of their code."""
    if not values:
        return NOTHING
    kinds = {name: _kind(name, value) for name, value in values.items()}
    stream = io.BytesIO()
    plain = {name: values[name] for name, kind in kinds.items() if kind == "plain"}
    stream.write(json.dumps([kinds, plain]).encode() + b"\n")
    for name in kinds:
        if name not in plain:
            np.lib.format.write_array(stream, np.asarray(values[name]), allow_pickle=False)
    return sealed(stream.getbuffer())


def _kind(name: Any, value: Any) -> str:
    if not isinstance(name, str):
        raise RunError(f"kept has the key {name!r}, but its keys must be strings")
    is_numpy = isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject
    if is_numpy and not isinstance(value, np.ma.MaskedArray):
        return "array" if isinstance(value, np.ndarray) else "scalar"
    if value is None or type(value) in (bool, int, float, str):
        return "plain"
    raise RunError(
        f"kept[{name!r}] is a {type(value).__name__}; "
        "it can hold NumPy arrays without masks or objects, numbers and strings"
    )


def unpack(blob: Blob) -> dict[str, Any]:
    """In new memory."""
    if not len(blob):
        return {}
    stream = io.BytesIO(blob.data)
    kinds, plain = json.loads(stream.readline())
    values = {}
    for name, kind in kinds.items():
        value = plain[name] if kind == "plain" else np.lib.format.read_array(stream)
        values[name] = value[()] if kind == "scalar" else value
    return values


@dataclass(frozen=True)
class Kept:
    """The blobs stay where the last forecast left them until they are needed."""

    blobs: Sequence[Blob]  # this rank's
    partition: Partition  # of the blobs
    sources: Indices | None = None  # each member's blob, if members have been copied since

    @property
    def size(self) -> int:
        """How many members it is for."""
        return self.partition.total if self.sources is None else len(self.sources)

    def taken(self, sources: Indices) -> Kept:
        """After member k has become a copy of member `sources[k]`."""
        return replace(self, sources=sources if self.sources is None else self.sources[sources])

    def at_home(self, team: Team, members: Partition) -> list[Blob]:
        """Collective. Those of this rank's members, in a new list."""
        if self.size != members.total:
            raise RunError(f"the model kept state for {self.size} members, not {members.total}")
        if self.sources is None and members == self.partition:
            return list(self.blobs)
        sources = list(range(self.size)) if self.sources is None else self.sources.tolist()
        held = dict(enumerate(self.blobs, self.partition[team.rank].start))
        outgoing = {
            rank: {source: held[source] for source in sources[members[rank]] if source in held}
            for rank in range(team.size)
        }
        found = {at: sealed(blob) for part in deliver(team, outgoing) for at, blob in part.items()}
        return [found[source] for source in sources[members[team.rank]]]
