"""A first pass over the members: do they agree, and what state and time do they describe?"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError, warn
from pardas.io.cf.files import Stored, open_arrays, reading
from pardas.io.cf.times import Times
from pardas.io.members.agreement import Agreement
from pardas.io.members.columns import in_one_measure
from pardas.io.members.fields import Cut, Field, Member, find
from pardas.io.members.geometry import cells_of, place_of
from pardas.io.members.masks import Flags, check_fill_codes, check_land, coded, outside
from pardas.io.members.outliers import blown_up
from pardas.io.members.placing import Placing, placing_of
from pardas.io.members.reader import MemberFiles
from pardas.io.members.records import common_time, record_axis, times_of
from pardas.io.members.surroundings import Coordinate, Surroundings
from pardas.parallel.team import Team
from pardas.state.description import State, Variable
from pardas.state.places import are_alike


def survey(
    files: MemberFiles, team: Team, prefer_grid: bool, vertical_radius: float | None = None
) -> tuple[State, Times | None]:
    """Check every member against the first, and keep the cells that all of them have."""
    tallies = [
        _Tally(files, field, *first)
        for field, first in zip(
            files.fields, team.large_from_root(lambda: _first(files)), strict=True
        )
    ]
    times: list[Times | str | None] = []
    with team.together():
        for path, members in files.by_file(team.split(len(files.members))[team.rank]):
            with reading(path), files.opened(path, len(members)) as arrays:
                compared: set[object] = set()
                for tally in tallies:
                    tally.compare(arrays, compared)
                times += [_time(files, arrays)] * len(members)
                for _, member in members:
                    heights: dict[object, Array] = {}
                    for tally in tallies:
                        tally.add(member, arrays, heights)
    for tally in tallies:
        tally.gather(team)
    if any(tally.may_hold_land for tally in tallies):
        for doubt in team.on_root(lambda: _doubts(files, tallies)):
            warn(doubt)
    variables: list[Variable] = []
    with team.together(), reading(files.members[0].path):
        for tally in tallies:
            variables.append(_sharing(tally.variable(prefer_grid, vertical_radius), variables))
        if vertical_radius is not None and np.isfinite(vertical_radius):
            variables = in_one_measure(variables)
    times = [time for own in team.collect(times) for time in own]
    if trouble := next((time for time in times if isinstance(time, str)), None):
        warn(f"the members' date is not used: {trouble}")
        return State.named(variables), None
    dated = [time for time in times if not isinstance(time, str)]
    return State.named(variables), common_time(files.members, dated)


@contextmanager
def _surroundings(files: MemberFiles) -> Iterator[list[Surroundings]]:
    """Of each variable in the first member."""
    first, mesh, keys = files.members[0], {}, [field.key for field in files.fields]
    with ExitStack() as held:
        if files.options.mesh:
            with reading(files.options.mesh):
                mesh = held.enter_context(open_arrays(files.options.mesh))
        with reading(first.path), open_arrays(first.path) as arrays:
            taken: dict[Any, Array] = {}
            yield [
                Surroundings(files.cut(f, first, arrays), f.member_axis, arrays, mesh, keys, taken)
                for f in files.fields
            ]


def _first(files: MemberFiles) -> list[tuple[Placing, Array | None, Flags | None]]:
    """Each variable's placing, heights, and mask if that is the mesh's."""
    found = []
    with _surroundings(files) as each:
        for field, around in zip(files.fields, each, strict=True):
            placing, name = placing_of(around), files.options.mask_of(field)
            heights = placing.heights.of(around.cut, around.own) if placing.heights else None
            mask = outside(around, name) if isinstance(name, str) else None
            is_own = isinstance(name, str) and around.lookup(name) in around.own.values()
            found.append((placing, heights, None if is_own else mask))
    return found


def _doubts(files: MemberFiles, tallies: Sequence["_Tally"]) -> list[str]:
    with _surroundings(files) as each:
        doubts = [
            check_land(around, tally.cells.steady(), tally.cells.kept, tally.mask_name is not None)
            for tally, around in zip(tallies, each, strict=True)
            if tally.may_hold_land
        ]
    return [doubt for doubt in doubts if doubt]


def _time(files: MemberFiles, arrays: Mapping[str, Stored]) -> Times | str | None:
    """That of the first variable that has one, or why it cannot be read."""
    for field in sorted(files.fields, key=lambda field: field.record_axis is None):
        try:
            if (times := times_of(field, arrays)) is not None:
                time = times[files.record(field, arrays)]
                time.moment()  # which fails for a year that no date has
                return time
        except ValueError as error:
            return str(error)
    return None


class _Tally:
    """What the members have in one variable: this rank's, and after `gather` all."""

    def __init__(
        self,
        files: MemberFiles,
        field: Field,
        placing: Placing,
        heights: Array | None,
        mask: Flags | None,
    ) -> None:
        self._files, self._field, self._placing = files, field, placing
        self._heights, self._mask = heights, mask
        self.mask_name = files.options.mask_of(field)
        self.cells = Agreement(field.shape)
        # Summed as departures from the first member's, so that equal heights stay exact.
        self._rise = np.zeros(() if heights is None else heights.shape)
        self._extremes: list[tuple[float, float]] = []

    def compare(self, arrays: Mapping[str, Stored], compared: set[object]) -> None:
        files, field, first = self._files, self._field, self._files.members[0]
        stored = find(field.key, arrays)
        axis = None if field.record_axis is None else record_axis(stored, arrays, field.member_axis)
        own = Field.of(field.name, stored, field.member_axis, axis)
        for what in ("shape", "dimensions", "units", "record_axis"):
            here, there = getattr(own, what), getattr(field, what)
            if here != there:
                raise InputError(
                    f"{field.key!r} has the {what.replace('_', ' ')} {here!r}, "
                    f"but {there!r} in {first.path}"
                )
        cut = files.cut(field, first, arrays)
        for role, expected in self._placing.coordinates.items():
            if expected.link and expected.link.key not in compared:
                compared.add(expected.link.key)
                if not _agrees(role, expected, cut, arrays):
                    raise InputError(
                        f"the {role} of {field.key!r} differs from that in {first.path}"
                    )

    def add(self, member: Member, arrays: Mapping[str, Stored], known: dict[object, Array]) -> None:
        field, codes = self._field, self._files.options.missing_values
        cut = self._files.cut(field, member, arrays)
        values, mask = cut.take(cut.variable, tuple(range(len(cut.variable.shape)))), self._mask
        if mask is None and isinstance(self.mask_name, str):
            mask = outside(Surroundings(cut, field.member_axis, arrays, {}, (), {}), self.mask_name)
        if mask is not None:
            np.copyto(values, np.nan, where=mask)
        if codes:
            values[coded(values, codes)] = np.nan
        whose = repr(field.key) + ("" if member.position is None else f" of {member}")
        low, high = (float(end.reduce(values, axis=None)) for end in (np.fmin, np.fmax))
        if np.isnan(low):
            raise InputError(
                f"{whose} has only missing values; ensemble.exclude leaves members out"
            )
        if np.isinf([low, high]).any():
            raise InputError(f"{whose} is infinite at {np.argwhere(np.isinf(values))[0].tolist()}")
        if codes != ():
            check_fill_codes(whose, values, low, high)
        self.cells.add(values)
        self._extremes.append((low, high))
        heights = self._placing.heights
        if heights and self._heights is not None and not heights.is_fixed:
            if (key := (heights.identity, self._rise.shape, field.shape)) not in known:
                known[key] = heights.of(cut, arrays) - self._heights
            self._rise += known[key]

    def gather(self, team: Team) -> None:
        self.cells.gather(team)
        self._rise = team.sum(self._rise)
        self._extremes = [pair for own in team.collect(self._extremes) for pair in own]
        self.may_hold_land = self.mask_name is not False and self.cells.has_steady_cells

    def variable(self, prefer_grid: bool, vertical_radius: float | None) -> Variable:
        field, placing, members = self._field, self._placing, self._files.members
        kept = self.cells.kept
        if not kept.any():
            raise InputError(f"no cell of {field.key!r} has a value in every member")
        if partly := self.cells.partly_missing:
            warn(
                f"{partly} cell(s) of {field.key!r} are missing in only some members; "
                "they are left out for all"
            )
        wild, low, high = blown_up(np.array(self._extremes))
        for at in wild[:3]:
            warn(
                f"{members[at]} may have blown up: its {field.key!r} reaches "
                f"{max(self._extremes[at], key=abs):.4g}, while most members lie within {low:.4g} "
                f"to {high:.4g} ({len(wild)} do not); ensemble.exclude leaves members out"
            )
        if placing.lacks_mesh:
            warn(f"nothing says where the cells of {field.key!r} are; ensemble.mesh names the file")
        coordinates = dict(placing.coordinates)
        if placing.heights and self._heights is not None:
            mean = self._heights + self._rise.reshape(self._heights.shape) / len(members)
            if (kept & ~np.isfinite(mean)).any():
                raise InputError(
                    f"{field.key!r} has values in cells whose heights, by "
                    f"{placing.heights.measure.name}, are missing; ensemble.mask leaves cells out"
                )
            coordinates["z"] = Coordinate(placing.heights.along, mean, placing.heights.measure)
        cells = cells_of(~kept.reshape(field.shape), field.dimensions, coordinates)
        if cells.positions.keys() - {"z"}:
            cells = replace(cells, triangles=placing.triangles)
        cells, place = place_of(
            field.name, cells, coordinates.get("z"), prefer_grid, vertical_radius
        )
        return Variable(field.name, place, cells, field.units)


def _agrees(role: str, expected: Coordinate, cut: Cut, arrays: Mapping[str, Stored]) -> bool:
    assert expected.link is not None
    array = arrays.get(expected.link.key)
    if array is None or cut.axes_of(array) != expected.link.axes:
        return False
    if role not in ("lat", "lon") and array.text("units") != expected.measure.units:
        return False
    values = cut.take(array, expected.link.axes, role)
    return np.array_equal(values, expected.values) or np.allclose(
        values, expected.values, rtol=2e-7, atol=0, equal_nan=True
    )


def _sharing(variable: Variable, others: Sequence[Variable]) -> Variable:
    """Equal places are held once."""
    shared = (one.place for one in others if are_alike(one.place, variable.place))
    return replace(variable, place=next(shared, variable.place))
