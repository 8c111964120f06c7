"""checkpoint.h5: all that a run needs to go on, on any number of ranks."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.kept import Kept
from pardas.ensemble.weights import Weights
from pardas.errors import InputError
from pardas.io.durable import partial
from pardas.io.hdf5 import (
    allocate,
    drafted,
    open_alone,
    open_stored,
    require_space,
    write_rows,
    writing,
)
from pardas.io.results.kept import KeptGroup, read_group
from pardas.parallel.partition import chunk_length, spans
from pardas.parallel.shares import Shares
from pardas.parallel.team import Team
from pardas.state.description import State
from pardas.version import __version__

CHECKPOINT = "checkpoint.h5"
FORMAT_VERSION = 1
_ADVICE = "restore a copy of it, or start again with --overwrite"


@dataclass(frozen=True)
class Header:
    cycles_done: int
    experiment: str  # the resolved TOML
    observations: int  # a checksum of those that were assimilated
    summary: Mapping[str, Any]


def write_checkpoint(
    folder: Path,
    header: Header,
    members: Ensemble,
    truth: Array | None,
    truths_kept: Kept | None = None,
) -> None:
    """Collective. The last checkpoint stays in place until this one is whole and on the disk."""
    path, team = folder / CHECKPOINT, members.team
    blocks = {"members": members.local}
    if members.carried is not None:
        blocks["carried"] = members.carried
    shared = {"weights": members.weights, "log_weights": members.weighting.log}
    shared |= {f"memory/{name}": values for name, values in members.memory.items()}
    shared |= {} if truth is None else {"truth": truth}
    checksums = {
        name: int(team.sum(float(_checksum(block, members.rows.start))))
        for name, block in blocks.items()
    }
    kept = {"members": members.kept, "window": members.kept_earlier, "truth": truths_kept}
    groups = [
        KeptGroup.of(name, own, team, team.split(1) if name == "truth" else members.partition)
        for name, own in kept.items()
        if own is not None
    ]

    def lay_out() -> None:
        with writing(path):
            size = 8 * members.size * sum(block.shape[1] for block in blocks.values())
            require_space(path, size + sum(group.size for group in groups))
            # Since 1.8, HDF5 has checksums on a file's structure and its strings of fixed length.
            with open_alone(partial(path), "w", libver="v108") as file:
                file.attrs["format_version"] = FORMAT_VERSION
                file.attrs["pardas_version"] = np.bytes_(__version__)
                file.attrs["header"] = np.bytes_(json.dumps(vars(header)))
                file.create_group("memory")
                for name, values in shared.items():
                    file.create_dataset(name, data=values).attrs["checksum"] = _crc(values)
                for name, block in blocks.items():
                    dataset = allocate(file, name, (members.size, block.shape[1]), filled=False)
                    dataset.attrs["checksum"] = checksums[name]
                for group in groups:
                    group.lay_out(file)

    with drafted(path, team) as draft:
        team.on_root(lay_out)
        further = {group.dataset: group.pieces() for group in groups}
        write_rows(draft, blocks, team, members.partition, further)


def read_header(folder: Path) -> Header:
    """Local work."""
    with open_stored(folder / CHECKPOINT, FORMAT_VERSION, _ADVICE) as file:
        return Header(**json.loads(file.attrs["header"]))


def read_members(folder: Path, state: State, team: Team) -> tuple[Ensemble, Array | None]:
    """Collective. The members, of which each rank reads its own, and a twin's truth."""
    with team.together(), open_stored(folder / CHECKPOINT, FORMAT_VERSION, _ADVICE) as file:

        def whole(dataset: h5py.Dataset) -> Array:
            values = np.asarray(dataset[()], dtype=np.float64)
            _require(folder, dataset.name[1:], _crc(values) == dataset.attrs["checksum"])
            return values

        weighting = Weights(whole(file["log_weights"]), whole(file["weights"]))
        memory = {name: whole(file[f"memory/{name}"]) for name in file["memory"]}
        truth = np.empty(0) if "truth" in file else None
        if truth is not None and (team.rank == 0 or not Shares(state.width, team).is_split):
            truth = whole(file["truth"])
        partition = team.split(len(weighting.values))
        rows, blocks = partition[team.rank], {}
        for name in ("members", "carried")[: 1 + ("carried" in file)]:
            blocks[name] = np.asarray(file[name][rows], np.float64), file[name].attrs["checksum"]
    for name, (block, checksum) in blocks.items():
        _require(folder, name, team.sum(float(_checksum(block, rows.start))) == checksum)
    carried = blocks["carried"][0] if "carried" in blocks else None
    members = blocks["members"][0]
    if members.shape[1] != state.width:
        raise InputError(
            f"cannot resume {folder}: its members have {members.shape[1]} entries, but "
            f"the experiment's have {state.width}"
        )
    spread_out = {"team": team, "partition": partition, "weighting": weighting}
    held = {"local": members, "memory": memory, "carried": carried}
    kept, earlier = (
        read_kept(folder, name, team, partition.total) for name in ("members", "window")
    )
    ensemble = Ensemble.assembled(described=state, **spread_out, **held)
    return ensemble.changed(kept=kept, kept_earlier=earlier), truth


def read_kept(folder: Path, name: str, team: Team, count: int) -> Kept | None:
    """Collective. What the model kept for `count` "members", for their "window" or the "truth"."""
    with team.together(), open_stored(folder / CHECKPOINT, FORMAT_VERSION, _ADVICE) as file:
        if (name := f"kept/{name}") not in file:
            return None
        _require(folder, name, kept := read_group(file[name], team, count))
        return kept


def _require(folder: Path, part: str, is_intact: Any) -> None:
    if not is_intact:
        raise InputError(f"{folder / CHECKPOINT} is damaged in {part}; {_ADVICE}")


def _crc(values: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(values, "<f8").data)


def _checksum(block: Array, first: int) -> int:
    """A sum over members of 20-bit hashes: exact as a float, and the same for any slicing."""
    odd = np.uint64(0x9E3779B97F4A7C15)
    bits, hashes = block.view(np.uint64), np.arange(first, first + len(block), dtype=np.uint64)
    for columns in spans(block.shape[1], chunk_length(len(block), least=16)):
        # Folded, or the high bits of a value would hardly reach the sum.
        folded = bits[:, columns] ^ (bits[:, columns] >> np.uint64(32))
        factors = (2 * np.arange(columns.start, columns.stop, dtype=np.uint64) + np.uint64(1)) * odd
        hashes += folded @ factors
    return int(((hashes * odd) >> np.uint64(44)).sum())
