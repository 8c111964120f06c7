"""What a model keeps for its members, as a group of a checkpoint: their bytes, end to end."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import h5py
import numpy as np

from pardas.ensemble.kept import Blob, Kept, sealed
from pardas.io.hdf5 import WRITE_VALUES, Piece, allocate
from pardas.parallel.partition import Partition, spans
from pardas.parallel.team import Team


@dataclass(frozen=True)
class KeptGroup:
    name: str
    blobs: list[Blob]  # this rank's
    first: int  # the number of the first of them
    index: np.ndarray  # (N, 2): each member's size and CRC-32

    @staticmethod
    def of(name: str, kept: Kept, team: Team, members: Partition) -> "KeptGroup":
        """Collective."""
        blobs = kept.at_home(team, members)
        own = [(len(blob), zlib.crc32(blob.data)) for blob in blobs]
        index = np.array([pair for part in team.collect(own) for pair in part], np.int64)
        return KeptGroup(f"kept/{name}", blobs, members[team.rank].start, index)

    @property
    def dataset(self) -> str:
        return f"{self.name}/bytes"

    @property
    def size(self) -> int:
        return int(self.index[:, 0].sum())

    def lay_out(self, file: h5py.File) -> None:
        file.create_dataset(f"{self.name}/index", data=self.index)
        allocate(file, self.dataset, (self.size,), filled=False, dtype="u1")

    def pieces(self) -> Iterator[Piece]:
        at = int(self.index[: self.first, 0].sum())
        for blob in self.blobs:
            for span in spans(len(blob), 8 * WRITE_VALUES):
                piece: np.ndarray = blob[span]
                yield (self.dataset, (slice(at + span.start, at + span.stop),)), piece
            at += len(blob)


def read_group(group: h5py.Group, team: Team, count: int) -> Kept | None:
    """Local work. This rank's share of `count` members; None if it is damaged."""
    index, stored, members = group["index"][()], group["bytes"], team.split(count)
    if index.shape != (count, 2) or (index < 0).any() or index[:, 0].sum() != len(stored):
        return None
    starts, blobs = np.cumsum(index[:, 0]) - index[:, 0], []
    for at, (size, checksum) in zip(
        *(of[members[team.rank]] for of in (starts, index)), strict=True
    ):
        content = np.empty(size, np.uint8)
        for span in spans(int(size), 8 * WRITE_VALUES):
            content[span] = stored[at + span.start : at + span.stop]
        if zlib.crc32(content.data) != checksum:
            return None
        blobs.append(sealed(content))
    return Kept(blobs, members)
