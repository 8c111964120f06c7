"""Figures of the estimate and its band, along time or along a line."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pardas.arrays import Array
from pardas.io.results.reader import StoredVariable
from pardas.report.bands import NAME, bands, from_moments
from pardas.report.diagnostics import varies
from pardas.report.digest import Digest, VariableDigest
from pardas.report.drawing import (
    ESTIMATE,
    OUTLOOK,
    SMOOTHER,
    TRUTH,
    Picture,
    finish,
    label,
    moment,
    panels,
    shared_legend,
)
from pardas.report.levels import Levels, places_on_map
from pardas.report.maps import last_observed, line_of, maps, space_and_time
from pardas.report.series import Curve, Track, draw, observations, tracks
from pardas.report.smoothed import lag_words, smoothed_pictures

_MOST_ROWS = 6


def is_small(variable: VariableDigest) -> bool:
    return len(variable.tracked_cells) == len(variable.sampled_cells)


def is_idle(variable: VariableDigest) -> bool:
    """Whether all that there is to say of it is one mean and one spread, all through the run."""
    shown = [at for key, at in variable.tracked.values.items() if key != "quantiles"]
    shown += [variable.outlook[key] for key in ("mean", "spread") if variable.outlook]
    return variable.stored.size == 1 and not any(map(varies, shown))


def small_pictures(run: Digest, variables: Sequence[VariableDigest]) -> Iterator[Picture]:
    """Of variables with a few cells each, which share figures."""
    rows = []
    for variable in variables:
        if len(variable.tracked.cycles) > 1 or variable.outlook:
            rows += _rows(run, variable)
        else:
            yield _profile(run, variable)
    for some in np.array_split(np.arange(len(rows)), -(-len(rows) // _MOST_ROWS)) if rows else ():
        yield _picture(run, [rows[at] for at in some], "", not variables[0].stored.is_parameter)


def field_pictures(
    run: Digest, variable: VariableDigest, levels: Levels | None
) -> Iterator[Picture]:
    """Maps of a variable with levels are drawn elsewhere."""
    if places_on_map(variable.stored):
        yield from () if levels else [maps(run, variable)]
    else:
        yield _profile(run, variable)
        if len(variable.sampled.cycles) > 1:
            yield space_and_time(run, variable, levels)
    if len(variable.tracked.cycles) > 1 or variable.outlook:
        part = f", in {len(variable.tracked_cells)} of {variable.stored.size:,} cells"
        note = ""
        if np.isin(variable.stored.first_cell + variable.tracked_cells, run.observed["cell"]).any():
            note = " Data between cells or levels are drawn with the nearest, and may lie off it."
        yield _picture(run, _rows(run, variable), part, note=note)
    yield from smoothed_pictures(run, variable)


def _picture(
    run: Digest, rows: Sequence[Track], part: str, with_end: bool = True, note: str = ""
) -> Picture:
    figure, more = tracks(run, rows, 2.4 if len(rows) == 1 else 1.55, with_end)
    what = "The free run" if run.is_open_loop else "The estimate after each analysis"
    if (stored := len(rows[0].curves[0].at)) < run.done:
        part += f", at the {stored:,} stored times"
    if any(one.colour == SMOOTHER for one in rows[0].curves):
        note = f" The smoother also uses {lag_words(run)}.{note}"
    return finish(figure, f"{what}{part}.{more}{note}")


def _curves(
    run: Digest, stored: StoredVariable, at: Array, values: Mapping[str, Array]
) -> Iterator[Curve]:
    yield Curve("estimate", at, values["mean"], ESTIMATE, bands(values, run.levels, stored.meaning))
    if "truth" in values:
        yield Curve("truth", at, values["truth"], TRUTH, style="--")


def _smoothed(stored: StoredVariable, at: Array, values: Mapping[str, Array]) -> Iterator[Curve]:
    if np.isfinite(values.get("smoothed_mean", np.nan)).any():
        mean, spread = values["smoothed_mean"], values["smoothed_spread"]
        band = {f"smoother's {NAME}": from_moments(mean, spread, stored.meaning)}
        yield Curve("smoother", at, mean, SMOOTHER, band)


def outlook(run: Digest, variable: VariableDigest, cell: int) -> Iterator[Curve]:
    """If there is one, for this cell. It starts from the last analysis."""
    for column in np.flatnonzero(variable.tracked_cells == cell) if variable.outlook else ():
        values = {
            key: np.concatenate([variable.tracked[key][-1:], at])[..., column]
            for key, at in variable.outlook.items()
        }
        at, own = run.times[-1] + np.append(0, run.leads), variable.stored.meaning
        yield Curve("outlook", at, values["mean"], OUTLOOK, bands(values, run.levels, own))


def _rows(run: Digest, variable: VariableDigest) -> list[Track]:
    history, stored, rows = variable.tracked, variable.stored, []
    for column, cell in enumerate(variable.tracked_cells.tolist()):
        values = {key: at[..., column] for key, at in history.values.items()}
        here = np.nonzero(run.observed["cell"] == stored.first_cell + cell)
        curves = [
            *_curves(run, stored, run.times[history.cycles], values),
            *_smoothed(stored, run.times[history.cycles], values),
            observations(
                run.times[here[0]] - run.observed["age"][here], run.observed["value"][here]
            ),
            *outlook(run, variable, cell),
        ]
        rows.append(Track(label(stored.name) + cell_words(stored, cell), stored.meaning, curves))
    return rows


def cell_words(stored: StoredVariable, cell: int) -> str:
    """To follow the variable's name. A position that merely counts is written as an index."""
    if stored.size == 1:
        return ""
    index = np.unravel_index(cell, stored.shape)
    place = {name: at[index] for name, at in stored.positions.items()} or {
        name: at[i] for (name, at), i in zip(stored.axes.items(), index, strict=True)
    }
    if place == {"x": cell} and np.array_equal(stored.axes.get("x", []), np.arange(stored.size)):
        return f"[{cell}]"
    return " at " + ", ".join(f"{label(name)} = {at:g}" for name, at in place.items())


def _profile(run: Digest, variable: VariableDigest) -> Picture:
    (name, line), stored = line_of(variable.stored), variable.stored
    order = np.argsort(line)
    values = {key: at.reshape(-1, stored.size)[:, order].T for key, at in variable.last.items()}
    values = {key: at if key == "quantiles" else at[:, 0] for key, at in values.items()}
    cells, seen = last_observed(run, variable)
    curves = [*_curves(run, stored, line[order], values), observations(line[cells], seen)]
    figure, (axes,) = panels(1, 1, 2.4)
    draw(axes, curves, stored.meaning)
    axes.set(xlabel=name, title=label(stored.name))
    shared_legend(figure)
    time = run.times[variable.tracked.cycles[-1]]
    return finish(figure, f"The last analysis, at {moment(run, time)}.")
