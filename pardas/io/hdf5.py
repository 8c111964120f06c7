"""Writing members that are spread over the ranks into one HDF5 file."""

import io
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError, RunError
from pardas.parallel.partition import Partition, spans
from pardas.parallel.team import Team

# Values in one write: 32 MiB, far below the 2 GiB that MPI-IO takes.
WRITE_VALUES = 2**22
# Open MPI puts a file's path, and a suffix for its locks, into a buffer of 256 bytes.
_MPI_PATH_BYTES = 200


def is_parallel() -> bool:
    return bool(h5py.get_config().mpi)


class _ForgivingFile(io.FileIO):
    """Keeps the first failed write to itself, and drops all later ones.

    HDF5 cannot close a file after a failed write: it prints tracebacks, then crashes at exit.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        while len(rest) and self.failure is None:
            try:
                rest = rest[super().write(rest) :]
            except OSError as error:
                self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        if self.failure is None:
            try:
                return super().truncate(size)
            except OSError as error:
                self.failure = error
        return size or 0


@contextmanager
def open_alone(path: Path, mode: str, libver: str | None = None) -> Iterator[h5py.File]:
    """Open for writing, without a lock, so that users can look at a running job's results."""
    with _ForgivingFile(path, "w+" if mode == "w" else mode) as stream:
        try:
            with h5py.File(stream, mode, libver=libver) as file:
                yield file
        finally:
            if stream.failure is not None:
                raise stream.failure


@contextmanager
def writing(path: Path, kind: type[Exception] = RunError) -> Iterator[None]:
    """Turn the system's and HDF5's errors into one that names the file and the cause."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        if isinstance(error, RunError):
            raise
        number = getattr(error, "errno", None)
        raise kind(f"cannot write {path}: {os.strerror(number) if number else error}") from None


@contextmanager
def open_stored(path: Path, newest: int, advice: str) -> Iterator[h5py.File]:
    """Read one of our own files, without a lock. Whatever is wrong with it is an `InputError`."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            if (version := int(file.attrs["format_version"])) > newest:
                writer = f"pardas {np.asarray(file.attrs.get('pardas_version')).astype(str)}"
                raise InputError(f"{path} has format {version}, from {writer}; upgrade pardas")
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        number = getattr(error, "errno", None)
        cause = (
            os.strerror(number) if number else "it is cut short, damaged or another kind of file"
        )
        raise InputError(f"cannot read {path}: {cause}; {advice}") from None


def require_space(path: Path, size: int) -> None:
    if size > (free := shutil.disk_usage(path.parent).free):
        raise OSError(
            f"it needs {size / 2**20:,.2f} MiB, but the disk has {free / 2**20:,.2f} MiB free"
        )


def allocate(
    file: h5py.File, name: str, shape: tuple[int, ...], filled: bool = True
) -> h5py.Dataset:
    """A contiguous float64 dataset. If `filled`, it takes its disk space now, and reads NaN."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    fill = {"fillvalue": np.nan} if filled else {"fill_time": "never"}
    return file.create_dataset(name, shape, "f8", dcpl=properties, **fill)


def write_rows(
    path: Path, blocks: Mapping[str, Array], index: tuple[int, ...], team: Team, members: Partition
) -> None:
    """Write each rank's (m, *shape) blocks to `dataset[*index, its members]`, a piece at a time.

    The file exists, and no rank has it open.
    """
    in_parallel = is_parallel() and team.size > 1 and not team.any(_upsets_mpi_io(path))
    write = _write_in_parallel if in_parallel else write_through_root
    write(path, blocks, index, team, members)


def _upsets_mpi_io(path: Path) -> bool:
    # ROMIO takes what precedes a colon for the name of a file system.
    return ":" in str(path) or len(os.fsencode(path.absolute())) > _MPI_PATH_BYTES


def pieces(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """Boxes of at most WRITE_VALUES values that cover an array."""
    inner = math.prod(shape[1:])
    whole = tuple(slice(0, length) for length in shape[1:])
    for rows in spans(shape[0], max(1, WRITE_VALUES // inner)):
        for rest in [whole] if inner <= WRITE_VALUES else pieces(shape[1:]):
            yield (rows, *rest)


def _write_in_parallel(
    path: Path, blocks: Mapping[str, Array], index: tuple[int, ...], team: Team, members: Partition
) -> None:
    """The ranks open and close the file collectively, and each writes its one range of bytes.

    The transfers are independent: on a full disk, Open MPI's collective ones hang, or lose data
    and report success.
    """
    with team.together(), writing(path):  # MPI_File_open hangs if it fails on some ranks only
        path.open("r+b").close()
    with team.together(), writing(path):
        file = h5py.File(path, "r+", driver="mpio", comm=team.comm)
    try:
        with team.together(), writing(path):
            datasets = [file[name] for name in blocks]  # opened by all ranks, even empty ones
            for dataset, block in zip(datasets, blocks.values(), strict=True):
                for box in pieces(block.shape):
                    try:
                        dataset[_place(index, members[team.rank], box)] = block[box]
                    except OSError:  # HDF5 does not pass the system's reason on
                        raise OSError("MPI-IO failed, as on a full disk or quota") from None
    finally:
        with team.together(), writing(path):
            file.close()


def _place(index: tuple[int, ...], rows: slice, box: tuple[slice, ...]) -> tuple[int | slice, ...]:
    """Where a box of the block that holds the members `rows` lies in the dataset."""
    return (*index, slice(rows.start + box[0].start, rows.start + box[0].stop), *box[1:])


def write_through_root(
    path: Path, blocks: Mapping[str, Array], index: tuple[int, ...], team: Team, members: Partition
) -> None:
    """Rank 0 receives and writes one piece at a time, and so never holds the ensemble."""
    opened = ExitStack()
    try:
        with team.together(), writing(path):
            file = opened.enter_context(open_alone(path, "r+")) if team.rank == 0 else None
        for name, block in blocks.items():
            for rank, count in enumerate(members.counts):
                for box in pieces((count, *block.shape[1:])):
                    shape = tuple(side.stop - side.start for side in box)
                    piece = team.fetch(block[box], shape, source=rank)
                    with team.together(), writing(path):
                        if file is not None:
                            file[name][_place(index, members[rank], box)] = piece
    finally:
        with team.together(), writing(path):
            opened.close()


def describe_library() -> str:
    how = "all ranks write in parallel" if is_parallel() else "serial: rank 0 writes for all"
    return f"HDF5 {h5py.version.hdf5_version}, h5py {h5py.__version__}; {how}"
