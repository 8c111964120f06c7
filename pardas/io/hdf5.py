"""Writing arrays that are spread over the ranks into one HDF5 file."""

import errno
import io
import math
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError, RunError
from pardas.io.durable import partial, publish, sync
from pardas.parallel.partition import Partition, spans
from pardas.parallel.team import Team

# A place in a dataset, and the values for it; and those with the dataset's name.
Box = tuple[tuple[int | slice, ...], Array]
Piece = tuple[tuple[str, tuple[int | slice, ...]], Array]

# Values in one write: 2 MiB, as a piece may be copied on its way.
WRITE_VALUES = 2**18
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
def drafted(path: Path, team: Team, is_shared: bool = True) -> Iterator[Path]:
    """Collective. A draft to write, which replaces `path` once it is whole and on the disk.

    Unless it `is_shared`, rank 0 alone writes it.
    """
    try:
        yield partial(path)
        with team.together(), writing(path):
            if is_shared:
                sync(partial(path))  # each node has a cache of its own
        with team.together(), writing(path):
            if team.rank == 0:
                publish(path)
    finally:
        if team.rank == 0:
            with suppress(OSError):
                partial(path).unlink(missing_ok=True)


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


def reserve(path: Path) -> None:
    """Take the disk space for the parts of a file that are not written yet, where one can."""
    with path.open("r+b") as file:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise


def allocate(
    file: h5py.File, name: str, shape: tuple[int, ...], filled: bool = True, dtype: str = "f8"
) -> h5py.Dataset:
    """A contiguous dataset. Until it is written it reads NaN if `filled`, or else 0."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    fill = {"fillvalue": np.nan} if filled else {"fill_time": "never"}
    return file.create_dataset(name, shape, dtype, dcpl=properties, **fill)


def write_rows(
    path: Path,
    blocks: Mapping[str, Array],
    team: Team,
    members: Partition,
    further: Mapping[str, Iterable[Piece]] | None = None,
) -> None:
    """Write each rank's (m, c) blocks to its members' rows, and its pieces of further datasets."""
    further = further or {}
    own = (
        ((name, (shifted(box[0], members[team.rank].start), *box[1:])), block[box])
        for name, block in blocks.items()
        for box in pieces(block.shape)
    )
    write_pieces(path, [*blocks, *further], chain(own, *further.values()), team)


def shifted(rows: int | slice, by: int) -> int | slice:
    return rows + by if isinstance(rows, int) else slice(rows.start + by, rows.stop + by)


def write_pieces(
    path: Path, names: Sequence[str], own: Iterable[Piece], team: Team, is_shared: bool = True
) -> None:
    """Collective. Each rank's pieces of the datasets `names`, in a file that no rank has open.

    A file that is not shared need be seen by rank 0 alone.
    """
    if is_shared and is_parallel() and team.size > 1 and not team.any(_upsets_mpi_io(path)):
        _write_in_parallel(path, names, own, team)
    else:
        _write_through_root(path, own, team)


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


def _write_in_parallel(path: Path, names: Sequence[str], own: Iterable[Piece], team: Team) -> None:
    """The ranks open and close the file collectively, and each writes its own ranges of bytes.

    The transfers are independent: on a full disk, Open MPI's collective ones hang, or lose data
    and report success.
    """
    with team.together(), writing(path):  # MPI_File_open hangs if it fails on some ranks only
        path.open("r+b").close()
    with team.together(), writing(path):
        file = h5py.File(path, "r+", driver="mpio", comm=team.comm)
    try:
        with team.together(), writing(path):
            datasets = {name: file[name] for name in names}  # by all ranks, even empty ones
            for (name, place), values in own:
                try:
                    datasets[name][place] = values
                except OSError:  # HDF5 does not pass the system's reason on
                    raise OSError("MPI-IO failed, as on a full disk or quota") from None
    finally:
        with team.together(), writing(path):
            file.close()


def _write_through_root(path: Path, own: Iterable[Piece], team: Team) -> None:
    """Rank 0 receives and writes one piece at a time, and so never holds the whole."""
    opened = ExitStack()
    try:
        with team.together(), writing(path):
            file: Any = opened.enter_context(open_alone(path, "r+")) if team.rank == 0 else None
        with team.together(), writing(path):
            team.funnel(own, storing_in(file))
    finally:
        with team.together(), writing(path):
            opened.close()


def storing_in(file: h5py.File) -> Callable[[tuple[str, Any], Array], None]:
    """What writes a `Piece`. It keeps datasets open, as opening one costs more than a write."""
    dataset = cache(lambda name: file[name])
    return lambda label, values: dataset(label[0]).__setitem__(label[1], values)


def describe_library() -> str:
    how = "all ranks write in parallel" if is_parallel() else "serial: rank 0 writes for all"
    return f"HDF5 {h5py.version.hdf5_version}, h5py {h5py.__version__}; {how}"
