"""The figures of a variable with levels, and the depths and the section that a user chooses."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import filterfalse
from typing import Any

import numpy as np

from pardas.arrays import as_floats
from pardas.errors import InputError
from pardas.report.digest import Digest, VariableDigest
from pardas.report.drawing import Picture, finish, moment
from pardas.report.estimates import is_small
from pardas.report.levels import Levels, everywhere, places_on_map
from pardas.report.maps import Layer, fields_of, last_observed, map_layers
from pardas.report.profiles import profile_picture
from pardas.report.sections import Section, section_of, section_picture, usual_line
from pardas.report.skill import Comparison, Run

MOST_DEPTHS = 8


@dataclass(frozen=True)
class Choice:
    depths: tuple[float, ...] = ()
    line: tuple[str, float] | None = None
    positive: str = ""  # the way in which the user takes the levels to grow

    @staticmethod
    def of(depths: Any, heights: Any, section: Any) -> "Choice":
        if depths is not None and heights is not None:
            raise InputError("give depths or heights, not both")
        key, given = ("heights", heights) if depths is None else ("depths", depths)
        values = np.empty(0) if given is None else as_floats(given, key).reshape(-1)
        if len(values) > MOST_DEPTHS or not np.isfinite(values).all():
            raise InputError(f"{key} must be at most {MOST_DEPTHS} finite numbers")
        positive = "" if given is None else "up" if depths is None else "down"
        return Choice(tuple(values.tolist()), None if section is None else _line(section), positive)


def _line(section: Any) -> tuple[str, float]:
    number = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
    found = re.fullmatch(rf"\s*(lat|lon|x|y)(?:g?itude)?\s*=\s*({number})\s*", str(section).lower())
    if not found or not math.isfinite(float(found[2])):
        raise InputError(
            f"section must fix one of lat, lon, x and y, as lon=-30 does, not be {section!r}"
        )
    return found[1], float(found[2])


@dataclass(frozen=True)
class View:
    levels: Levels
    depths: Sequence[float]  # of the maps
    section: Section | None


def views(run: Digest, choice: Choice) -> dict[str, View]:
    """Of the variables that have levels. A choice is refused if it suits none of them."""
    found, line, missed = {}, choice.line, {*choice.depths}
    for variable in filterfalse(is_small, run.variables):
        mean = variable.last["mean"]
        if (levels := Levels.of(variable.stored, mean, choice.positive)) is None:
            continue
        depths, section = [], section_of(levels, line)
        if places_on_map(levels.plane):
            if section is None and choice.line is None:  # later variables follow this line
                own = usual_line(levels, mean, last_observed(run, variable)[0])
                section = section_of(levels, own)
                line = line or own
            asked = {at: abs(at) if levels.name == "depth" else at for at in choice.depths}
            asked = {given: at for given, at in asked.items() if levels.reaches(at)}
            missed -= {*asked}
            depths = (
                [*map(levels.snapped, asked.values())] if choice.depths else _usual(levels, mean)
            )
        depths = sorted({*depths}, reverse=not levels.is_downward)
        found[variable.stored.name] = View(levels, depths, section)
    mapped = [view.levels for view in found.values() if places_on_map(view.levels.plane)]
    if not mapped and (choice.depths or choice.line):
        raise InputError("depths, heights and sections need a variable with levels over a plane")
    if missed:
        levels = mapped[0]
        ends = " to ".join(levels.words(end(levels.z)) for end in (np.nanmin, np.nanmax))
        raise InputError(
            f"no variable has cells at {levels.words(max(missed, key=abs))}; "
            f"the levels of {levels.stored.name} run from {ends}"
        )
    if choice.line and not any(view.section and view.section.line for view in found.values()):
        plane = mapped[0].plane
        places = {name: everywhere(plane, name) for name in places_on_map(plane) or ()}
        spans = (f"{key} from {np.nanmin(at):g} to {np.nanmax(at):g}" for key, at in places.items())
        raise InputError(
            f"the section {choice.line[0]}={choice.line[1]:g} meets no cells; "
            f"{plane.name} has {' and '.join(spans)}"
        )
    return found


def _usual(levels: Levels, field: Any) -> list[float]:
    """Near the surface, and a third and two thirds through the levels that have cells."""
    z = np.broadcast_to(levels.z, (len(levels.z), levels.plane.size))
    filled = levels.standard[np.unique(levels.band_of(z[np.isfinite(levels.by_level(field))]))]
    found = [float(filled[round(third * (len(filled) - 1) / 3)]) for third in range(3)]
    rounded = [float(f"{at:.2g}") for at in found]  # between sloping levels, any depth will do
    return rounded if levels.z.shape[1] > 1 and all(map(levels.reaches, rounded)) else found


def depth_pictures(
    runs: Sequence[Run], compared: Sequence[Comparison], variable: VariableDigest, view: View
) -> Iterator[Picture]:
    run, levels = runs[0].digest, view.levels
    fields = fields_of(variable.last, variable.stored.meaning)
    cells = last_observed(run, variable)[0]
    if view.depths:
        rows, columns, _ = levels.locate(cells)
        bands = levels.band_of(levels.z[rows, columns % levels.z.shape[1]])
        layers = [
            Layer(
                f" at {levels.words(z)}",
                {title: levels.cut(at, z) for title, at in fields.items()},
                columns[bands == levels.band_of(np.array(z))],
            )
            for z in view.depths
        ]
        line = view.section.line if view.section else None
        figure, words = map_layers(levels.plane, layers, line)
        yield finish(figure, f"{_start(run, variable)}{levels.remark}{words}.")
    if view.section:
        yield section_picture(levels, view.section, fields, cells, _start(run, variable))
    yield profile_picture(runs, compared, variable, levels)


def _start(run: Digest, variable: VariableDigest) -> str:
    return f"The last analysis, at {moment(run, run.times[variable.tracked.cycles[-1]])}"
