"""A member's whole restart file: the analysis goes into it, and the forecast comes out of it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.kept import Blob, sealed
from pardas.errors import InputError, RunError, warn, warn_here
from pardas.io.cf.coordinates import read_coordinate
from pardas.io.cf.encoding import Encoding
from pardas.io.cf.files import Stored, drop_attribute, format_of, open_arrays, reading
from pardas.io.cf.times import Times
from pardas.io.cf.units import Conversion, conversion
from pardas.io.durable import make_folders
from pardas.io.hdf5 import writing
from pardas.io.members.fields import Cut, Field, Member, find
from pardas.io.members.masks import coded, outside
from pardas.io.members.reader import MemberFiles, present
from pardas.io.members.records import record_axis, times_of
from pardas.io.members.surroundings import Surroundings
from pardas.io.members.writer import encode_changes, output_paths
from pardas.state.description import State, Variable


class _Newest(NamedTuple):
    """A variable's newest record, which need not be the last: ROMS writes two in turn."""

    cut: Cut
    field: Field  # as this file has it
    record: int
    is_last: bool
    time: Times | None


@dataclass(frozen=True)
class Restarts:
    """Each file is read by its own header, so a model may change the order, packing or flavour."""

    files: MemberFiles  # those that the members started from
    state: State  # their variables, and then any outputs that they lack
    axes: tuple[tuple[str, Array], ...] = ()  # their horizontal coordinates of one dimension

    def with_axes(self) -> "Restarts":
        """Local work."""
        files, state, roles = self.files, self.state, ("lat", "lon", "x", "y")
        names = {at.name for one in state for key, at in one.cells.measures.items() if key in roles}
        with reading(path := files.members[0].path), open_arrays(path) as arrays:
            lines = [arrays[name] for name in names & arrays.keys() if len(arrays[name].shape) == 1]
            return replace(self, axes=tuple((one.name, read_coordinate("", one)) for one in lines))

    def require_restart(self, path: Path) -> None:
        """Of a file that a member starts from."""
        with reading(path), open_arrays(path) as arrays:
            # netCDF-4 files from before 2016 are known by their dimensions alone.
            has_dimensions = all(all(field.dimensions) for field in self.files.fields)
            if (kind := format_of(path)) != "netcdf" and not (kind == "hdf5" and has_dimensions):
                raise InputError('it is not a netCDF file, as model.format = "netcdf" needs')
            for field in self.files.fields:
                newest = self._newest(field.key, arrays)
                if (chosen := self.files.record(field, arrays)) != newest.record:
                    raise InputError(
                        f"ensemble.record chooses record {chosen} of {field.key!r}, but in a "
                        f"restart file the newest is analysed, which is {newest.record}"
                    )

    def write(self, path: Path, restart: Blob, member: Array) -> dict[str, Times | None]:
        """Returns each variable's time. If nothing was analysed, the file keeps every byte."""
        with path.open("wb") as stream:
            stream.write(restart.data)
        changes, times = [], {}
        with reading(path), open_arrays(path) as arrays:
            for field, variable in zip(self.files.fields, self.state, strict=False):
                newest = self._newest(field.key, arrays)
                stored, index, kept = newest.cut.variable, newest.cut.index, present(variable)
                cells = np.array(stored.data[index]).reshape(-1)
                raw, values = cells[kept], member[variable.entries]
                is_changed, clipped = encode_changes(values, raw, Encoding(stored), variable)
                if clipped:
                    warn_here(f"analysed values of {field.key!r} were clipped to fit its restart")
                if is_changed:
                    cells[kept] = raw
                    changes.append((field.key, index, cells.reshape(field.shape)))
                times[field.key] = newest.time
        if changes:
            with reading(path), open_arrays(path, "r+") as arrays:
                for key, index, whole in changes:
                    arrays[key].data[index] = whole
                    drop_attribute(arrays[key], "checksum")  # FMS would refuse the restart
        return times

    def read(self, path: Path, given: Mapping[str, Times | None]) -> Array:
        """The member in what a model wrote. `given` is what `write` returned for its input."""
        member, fields = np.empty(self.state.width), iter(self.files.fields)
        with reading(path), open_arrays(path) as arrays:
            for variable in self.state:
                field = next(fields, None)
                newest = self._newest(field.key if field else variable.name, arrays)
                _require_alike(newest.field, field, variable)
                _require_later(newest, given.get(newest.field.key))
                member[variable.entries] = self._values(newest, variable, arrays, field)
            for name, there in self.axes:
                here = read_coordinate("", arrays[name]) if name in arrays else there
                slack = 1e-5 * np.nanmax(np.abs(there))  # for single precision
                if here.shape != there.shape or not np.allclose(here, there, 0, slack, True):
                    raise InputError(f"its coordinate {name!r} is not that of the member files")
        return member

    def remove_all(self, folder: Path) -> None:
        """Local work. Those of a run that is overwritten would pass for the new one's."""
        for path in output_paths(self.files, folder).values():
            with writing(path):
                path.unlink(missing_ok=True)

    def write_all(self, members: Ensemble, folder: Path) -> None:
        """Collective. Under their first files' names, which none takes before all are whole."""
        assert members.kept is not None
        team, names = members.team, output_paths(self.files, folder)
        blobs = members.kept.at_home(team, members.partition)
        paths = [names[member.path] for member in self.files.members[members.rows]]
        drafts = [path.with_name(f".{path.name}.partial") for path in paths]
        try:
            with team.together():
                for path, draft, blob, row in zip(paths, drafts, blobs, members.local, strict=True):
                    with writing(path):
                        make_folders(draft.parent)
                        draft.unlink(missing_ok=True)
                        self.write(draft, blob, row)
            with team.together():
                for path, draft in zip(paths, drafts, strict=True):
                    with writing(path):
                        draft.replace(path)
        except InputError as error:
            raise RunError(str(error)) from None
        finally:
            for draft in drafts:
                with suppress(OSError):
                    draft.unlink()
        team.on_root(lambda: _warn_of_strangers(folder, {*names.values()}))

    def _newest(self, key: str, arrays: Mapping[str, Stored]) -> _Newest:
        stored = find(key, arrays)
        axis = None if self.files.options.record == "all" else record_axis(stored, arrays, None)
        field = Field.of(key, stored, None, axis)
        try:
            times = times_of(field, arrays)
        except ValueError:  # a time that cannot be read leaves the order of the records
            times = None
        if axis is None:
            return _Newest(Cut(stored, {}), field, 0, True, times)
        last = stored.shape[axis] - 1
        record = last - (0 if times is None else int(np.argmax(times.values[::-1])))
        time = None if times is None else times[record]
        return _Newest(Cut(stored, {axis: record}), field, record, record == last, time)

    def _values(
        self, newest: _Newest, variable: Variable, arrays: Mapping[str, Stored], field: Field | None
    ) -> Array:
        cut, options = newest.cut, self.files.options
        values = Encoding(cut.variable).decode(np.asarray(cut.variable.data[cut.index]))
        faults = {
            "missing or NaN": np.isnan(values) | coded(values, options.missing_values or ()),
            "infinite": np.isinf(values),
        }
        around = Surroundings(cut, None, arrays, {}, (), {})
        if field and isinstance(mask := options.mask_of(field), str) and around.lookup(mask):
            faults[f"masked by {mask!r}"] = np.broadcast_to(outside(around, mask), values.shape)
        for fault, cells in faults.items():
            if variable.cells.masked is not None:
                cells = cells & ~variable.cells.masked.reshape(values.shape)
            if count := np.count_nonzero(cells):
                raise InputError(
                    f"{cut.variable.name!r} is {fault} in {count} cell(s) of the state, "
                    f"first at {np.argwhere(cells)[0].tolist()}"
                )
        return np.asarray(values.reshape(-1)[present(variable)])


def whole_file(_: MemberFiles, member: Member) -> Blob:
    with reading(member.path):
        return sealed(member.path.read_bytes())


def _warn_of_strangers(folder: Path, own: set[Path]) -> None:
    """An earlier run's, with other members. They are not removed, as they may be the user's."""
    suffixes = {path.suffix for path in own}
    others = (path for path in folder.rglob("*") if path.suffix in suffixes and path.is_file())
    if strangers := sorted({*others} - own):
        warn(
            f"{folder} also holds {len(strangers)} file(s) that this run did not write, such as "
            f"{strangers[0].relative_to(folder)}; remove them, or they may pass for its members"
        )


def _require_alike(found: Field, first: Field | None, variable: Variable) -> None:
    """`first` is the variable in the member files, unless it is an output that they lack."""
    if first is None:
        if [n for n in found.shape if n > 1] != [n for n in variable.cells.shape if n > 1]:
            wanted = f"[variables] gives {variable.cells.shape}"
            raise InputError(f"{found.key!r} has the shape {found.shape}, but {wanted}")
        return
    names = zip(found.dimensions, first.dimensions, strict=False)
    differs = {
        "shape": found.shape != first.shape,
        "dimensions": any(own != its and own in first.dimensions for own, its in names),
        "units": not _mean_the_same(found.units, first.units),
    }
    for what in filter(differs.get, differs):
        raise InputError(
            f"{found.key!r} has the {what} {getattr(found, what)!r}, "
            f"but {getattr(first, what)!r} in the member files"
        )


def _mean_the_same(units: str, others: str) -> bool:
    try:
        return units == others or conversion(units, others) == Conversion()
    except InputError:
        return False


def _require_later(newest: _Newest, given: Times | None) -> None:
    """A model that appends a record by another clock would have its input taken for its result.

    The last record may be the forecast whatever its time, as some models start their clock anew.
    """
    if newest.time is None or given is None or newest.time.values[0] > given.values[0]:
        return
    if not newest.is_last:
        raise InputError(
            f"no record of {newest.field.key!r} is later than the input's, which is for "
            f"{given.moment()}, so the forecast's cannot be told"
        )
    warn_here(
        "the program's output is for no later time than its input, and is taken for the forecast "
        "all the same; check that the model has run, and that this is no old restart"
    )
