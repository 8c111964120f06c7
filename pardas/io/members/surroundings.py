"""The arrays that can say something of a variable: those of its own file, and of the mesh's."""

import posixpath
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.cf.coordinates import coordinates_of, named_in, stated_role
from pardas.io.cf.files import Stored
from pardas.io.cf.meshes import mesh_coordinates
from pardas.io.members.fields import Axes, Cut
from pardas.state.cells import Measure


class Link(NamedTuple):
    """How to find an array again, in another member's file."""

    key: str
    axes: Axes


class Coordinate(NamedTuple):
    along: tuple[int, ...]  # the axes of one member on which it varies, in rising order
    values: Array  # which broadcast to a member's shape
    measure: Measure
    link: Link | None = None  # None if it is not each member's own
    edges: tuple[float, float] | None = None


class Found(NamedTuple):
    array: Stored
    axes: Axes
    in_mesh: bool

    @property
    def link(self) -> Link | None:
        return None if self.in_mesh else Link(self.array.name, self.axes)


@dataclass(frozen=True)
class Surroundings:
    cut: Cut
    member_axis: int | None
    own: Mapping[str, Stored]
    mesh: Mapping[str, Stored]
    state: Collection[str]  # the keys of all variables in the state
    taken: dict[Any, Array]  # what has been read, which the variables share

    @property
    def arrays(self) -> dict[str, Stored]:
        return {**self.mesh, **self.own}

    def along(self, found: Found) -> tuple[int, ...]:
        return self.cut.along(found.axes)

    def read(self, found: Found, role: str = "") -> Array:
        key = found, role, tuple(self.cut.fixed.items()), len(self.cut.free)
        if key not in self.taken:
            self.taken[key] = self.cut.take(found.array, found.axes, role)
        return self.taken[key]

    def lookup(self, name: str, beside: Stored | None = None) -> Stored | None:
        named = (named_in(beside or self.cut.variable, name, at) for at in (self.own, self.mesh))
        return next(filter(None, named), None)

    def fit(self, array: Stored | None, by_length: bool = False) -> Found | None:
        """Only a mesh's dimensions may have other names, unless `by_length`."""
        if array is None:
            return None
        in_mesh = self.mesh.get(array.name) is array
        axes = self.cut.axes_of(array, in_mesh, by_length or in_mesh)
        return None if axes is None else Found(array, axes, in_mesh)

    def pick(
        self, role: str, suits: Callable[[Found, bool], bool], in_mesh: bool = False
    ) -> Found | None:
        """The best array for a role among those that suit, given whether they are linked."""
        variable, arrays = self.cut.variable, self.mesh if in_mesh else self.own
        names = f"{variable.text('coordinates')} {mesh_coordinates(variable, self.arrays)}"
        variable = replace(variable, attributes={"coordinates": names})
        fitting: dict[Stored, Found] = {}

        def fits(by_length: bool, array: Stored, its_role: str, is_linked: bool) -> bool:
            if its_role != role or array is self.cut.variable:
                return False
            axes = self.cut.axes_of(array, in_mesh, by_length)
            if axes is None or not self.cut.along(axes):
                return False
            group = posixpath.dirname(array.name)
            is_near = in_mesh or not group or variable.name.startswith(f"{group}/")
            # What belongs to the state, or differs between members, is data whatever its name.
            is_data = array.name in self.state and not stated_role(array)
            is_data |= self.member_axis is not None and self.member_axis in axes
            fitting[array] = Found(array, axes, in_mesh)
            return (is_linked or (is_near and not is_data)) and suits(fitting[array], is_linked)

        for by_length in (False, True)[: 1 + in_mesh]:
            try:
                best = coordinates_of(variable, arrays, partial(fits, by_length))
            except InputError:
                if role in ("lat", "lon"):
                    raise
                return None
            if role in best:
                return fitting[best[role]]
        return None
