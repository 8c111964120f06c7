"""Figures of the data beside the forecasts that were made before them."""

from itertools import cycle

import numpy as np

from pardas.report.bands import NAME
from pardas.report.digest import TRACKED_CELLS, Digest
from pardas.report.drawing import ESTIMATE, OTHERS, TRUTH, Picture, finish, label, panels
from pardas.report.estimates import cell_words, outlook
from pardas.report.series import Curve, Track, observations, tracks
from pardas.report.skill import Comparison

_MOST_POINTS = 5000


def observed_picture(run: Digest, found: Comparison) -> Picture | None:
    """Series where places are observed again and again, or else one against the other."""
    one = found.quantity
    places, counts = np.unique(one.places, return_counts=True)
    if len(one.cycles) == 1:
        return None
    if len(np.unique(run.times[one.cycles] - one["age"])) == 1 or (
        len(places) > 1 and counts.max() < 5
    ):
        return _scatter(found)
    often = places[counts >= 0.8 * counts.max()]
    chosen = np.unique(
        often[(2 * np.arange(TRACKED_CELLS) + 1) * len(often) // (2 * TRACKED_CELLS)]
    )
    for variable in run.variables:  # these cells have an outlook
        if variable.stored.name == one.variable and np.isin(variable.tracked_cells, often).all():
            chosen = variable.tracked_cells
    rows = [_row(run, found, place, len(places) > 1) for place in chosen.tolist()]
    figure, more = tracks(run, rows, 2.8 if len(rows) == 1 else 1.55)
    part = f", at {len(rows)} of {len(places):,} places" * (len(places) > 1)
    caption = f"Each observation, and the forecast made before it was used{part}."
    if np.isfinite(one["low"]).any():
        caption += " The band includes the observation's error"
        is_ahead = any(curve.name == "outlook" for row in rows for curve in row.curves)
        caption += "; that of the outlook does not." if is_ahead else "."
    return finish(figure, caption + more)


def _row(run: Digest, found: Comparison, place: int, is_one_of_many: bool) -> Track:
    here = np.flatnonzero(found.quantity.places == place)
    here = here[np.lexsort((-found.quantity["age"][here], found.quantity.cycles[here]))]
    one = found.quantity.select(here)
    at, title = run.times[one.cycles] - one["age"], f"{label(one.name)}[{place}]" * is_one_of_many
    band = {NAME: np.array([one["low"], one["high"]])} if np.isfinite(one["low"]).any() else {}
    curves = [
        Curve("forecast", at, one["forecast_mean"], ESTIMATE, band),
        observations(at, one["value"]),
    ]
    for variable in run.variables:
        if variable.stored.name == one.variable:
            curves += outlook(run, variable, place)
            title = title and label(one.name) + cell_words(variable.stored, place)
    for (other, theirs), colour in zip(found.others, cycle(OTHERS)):
        # Matplotlib's legends leave out a label that starts with an underscore.
        curves.append(Curve(f" {label(other.name)}", at, theirs["forecast_mean"][here], colour))
    return Track(title or label(one.models_name or one.name), one.meaning, curves)


def _scatter(found: Comparison) -> Picture:
    one = found.quantity
    shown = slice(None, None, -(-len(one.cycles) // _MOST_POINTS))
    forecast = one["forecast_mean"][shown]
    misfit = one.meaning.difference(one["value"][shown], forecast)
    figure, (left, right) = panels(1, 2, 2.8)
    units = f" ({label(one.meaning.units)})" * bool(one.meaning.units)
    left.plot(forecast, forecast + misfit, ".", color=ESTIMATE, markersize=4, rasterized=True)
    left.axline((forecast[0], forecast[0]), slope=1, color=TRUTH, linestyle="--", linewidth=0.8)
    left.set(title=label(one.name), xlabel=f"forecast{units}", ylabel=f"observation{units}")
    right.hist(misfit, int(np.clip(np.sqrt(len(misfit)), 3, 40)), color=ESTIMATE, alpha=0.7)
    right.set(xlabel=f"observation − forecast{units}", ylabel="count")
    return finish(figure, "Each observation, against the forecast made before it was used.")
