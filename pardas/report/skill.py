"""Scores of the forecasts, of one run or of several, all on the same observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from pardas.arrays import Array, Indices
from pardas.errors import InputError
from pardas.report.digest import Digest
from pardas.report.quantities import Quantity

_MOST_REVISED = 0.01


@dataclass(frozen=True)
class Run:
    name: str
    digest: Digest
    quantities: Sequence[Quantity]
    source: Path


@dataclass(frozen=True)
class Skill:
    efficiency: float  # of Nash and Sutcliffe
    rmse: float
    crps: float
    coverage: float


@dataclass(frozen=True)
class Comparison:
    quantity: Quantity
    others: Sequence[tuple[Run, Quantity]]  # their forecasts of shared data, at this run's cycles
    count: int  # of the observations that are scored
    runs: Sequence[tuple[Run, Skill]]
    persistence: Skill | None
    remarks: Sequence[str]


def comparisons(run: Run, others: Sequence[Run]) -> list[Comparison]:
    found = [_compare(run, one, others) for one in run.quantities]
    for other in others:
        if not any(other is shared for one in found for shared, _ in one.others):
            causes = [words for one in found for words in one.remarks if other.name in words]
            cause = causes[0] if causes else f"{run.name} has no observations."
            raise InputError(f"{other.name} cannot be compared with {run.name}. {cause}")
    return found


def _compare(run: Run, own: Quantity, others: Sequence[Run]) -> Comparison:
    scored, remarks, matched = own.cycles >= run.digest.burn_in, [], []
    for other in others:
        theirs, rows, remark = _match(run, own, other)
        remarks += [remark] * bool(remark)
        if theirs is not None:
            scored &= (rows >= 0) & (theirs.cycles[rows] >= other.digest.burn_in)
            matched.append((other, theirs, rows))
    has_earlier = scored & np.isfinite(own["persistence"])
    # Where places are seldom seen twice, persistence must not decide which data count.
    if has_persistence := 2 * has_earlier.sum() >= max(scored.sum(), 1):
        scored = has_earlier
    else:
        remarks.append("Persistence is not scored, as most places were not observed before.")
    kept = own.select(scored)
    runs = [(run, kept), *((other, theirs.select(rows[scored])) for other, theirs, rows in matched)]
    drawn = []
    for other, theirs, rows in matched:
        forecasts = np.where(rows >= 0, theirs["forecast_mean"][rows], np.nan)
        drawn.append((other, replace(own, values={"forecast_mean": forecasts})))
    return Comparison(
        own,
        drawn,
        len(kept.cycles),
        [(which, _of_ensemble(one)) for which, one in runs] if len(kept.cycles) else [],
        _of_values(kept, kept["persistence"]) if has_persistence else None,
        remarks,
    )


def _match(run: Run, own: Quantity, other: Run) -> tuple[Quantity | None, Indices, str]:
    """The other run's quantity, its row for each of ours or −1, and what a reader must be told."""
    none = np.empty(0, np.intp)
    named = [one for one in other.quantities if one.name == own.name]
    if not named:
        return None, none, f"{other.name} has no observations called {own.name}."
    theirs, later = named[0], shift(run.digest, other.digest)
    if later is None:
        return None, none, f"The times of {other.name} are in another calendar, or in none."
    units = {own.meaning.units, theirs.meaning.units} - {""}
    if len(units) > 1:
        return None, none, f"{other.name} has {own.name} in other units, {theirs.meaning.units}."
    # One series is the same data wherever two models keep it in their states.
    is_series = not (np.ptp(own.places) or np.ptp(theirs.places))
    keys = [
        np.column_stack(
            [(times[one.cycles] - one["age"] + days).round(7), one.places * (not is_series), value]
        )
        for one, times, days in ((own, run.digest.times, 0), (theirs, other.digest.times, later))
        for value in [own.meaning.wrapped(one["value"]).astype(np.float32)]
    ]
    rows, beside = _rows_in(*keys), _rows_in(keys[0][:, :2], keys[1][:, :2]) >= 0
    shared, revised = int(np.sum(rows >= 0)), int(np.sum(beside & (rows < 0)))
    # Counts of two different twins often agree by chance, and those alone would be no fair sample.
    if revised > _MOST_REVISED * beside.sum():
        where = f"at {revised:,} of the {beside.sum():,} times and places that both observe"
        return None, none, f"{other.name} has other values of {own.name} {where}."
    if not shared:
        return None, none, f"{other.name} observes {own.name} at other times or places."
    if shared == len(rows) == len(theirs.cycles):
        return theirs, rows, ""
    counts = f"{len(theirs.cycles):,} observations and this run {len(rows):,}"
    return theirs, rows, f"{other.name} has {counts}; only the {shared:,} that they share count."


def shift(run: Digest, other: Digest) -> float | None:
    """The days from this run's time 0 to the other's."""
    if run.epoch is None and other.epoch is None:
        return 0.0
    try:
        return float((other.epoch - run.epoch) / timedelta(days=1))
    except (TypeError, ValueError):
        return None


def _rows_in(ours: Array, theirs: Array) -> Indices:
    """For each of our rows an equal one of theirs, or −1. Repeated rows pair off in order."""
    both = np.vstack([theirs, ours])
    order = np.lexsort(both.T)  # stable, so that of equal rows theirs come first
    is_new = np.r_[True, np.diff(both[order], axis=0).any(axis=1)]
    group, starts, is_theirs = np.cumsum(is_new) - 1, np.flatnonzero(is_new), order < len(theirs)
    counts = np.bincount(group[is_theirs], minlength=len(starts))
    at = np.flatnonzero(~is_theirs)
    partner = at - counts[group[at]]
    rows = np.empty(len(ours), np.intp)
    rows[order[at] - len(theirs)] = np.where(is_theirs[partner], order[partner], -1)
    return rows


def _of_values(one: Quantity, forecast: Array) -> Skill:
    """The CRPS of a single value is its absolute error."""
    values, meaning = one["value"], one.meaning
    errors, centre = meaning.difference(forecast, values), values.mean()
    if meaning.period:
        turn = 2 * np.pi / meaning.period
        centre = np.angle(np.exp(1j * turn * values).sum()) / turn
    square, variance = np.mean(errors**2), np.mean(meaning.difference(values, centre) ** 2)
    efficiency = 1 - square / variance if np.ptp(values) else np.nan
    return Skill(float(efficiency), float(np.sqrt(square)), float(np.abs(errors).mean()), np.nan)


def _of_ensemble(one: Quantity) -> Skill:
    plain = _of_values(one, one["forecast_mean"])
    inside = (one["value"] >= one["low"]) & (one["value"] <= one["high"])
    coverage = np.mean(np.where(np.isnan(one["low"]), np.nan, inside))
    return Skill(plain.efficiency, plain.rmse, float(one["crps"].mean()), float(coverage))
