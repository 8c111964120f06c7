"""What went wrong in a run, in plain words, and what to try."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pardas.report.advice import narrower, unfrozen, wider
from pardas.report.consistency import DOUBT, OUTLIER, Innovations, Ratio, error_ratio
from pardas.report.digest import Digest


@dataclass(frozen=True)
class Finding:
    level: Literal["bad", "warning", "note", "good"]
    title: str
    evidence: str
    advice: str = ""


def findings(run: Digest) -> list[Finding]:
    found = [*_progress(run), *_collapse(run), *_dropped(run), *_clipped(run)]
    found += _open_loop(run) if run.is_open_loop else _calibration(run)
    return gravest_first(found)


def gravest_first(found: list[Finding]) -> list[Finding]:
    """And no praise beside a grave fault."""
    if any(finding.level == "bad" for finding in found):
        found = [finding for finding in found if finding.level != "good"]
    return sorted(found, key=lambda one: ("bad", "warning", "good", "note").index(one.level))


def _progress(run: Digest) -> Iterator[Finding]:
    if run.done < run.planned:
        yield Finding(
            "warning",
            "The run is unfinished",
            f"{run.done:,} of {run.planned:,} cycles are done.",
            "If it is not still running, go on with --resume.",
        )
    if replaced := run.total("members_replaced"):
        yield Finding(
            "warning",
            "Members failed",
            f"A failed member was replaced by a copy of another {replaced:,.0f} times.",
            "Copies narrow the spread. Find the states in which the model fails.",
        )


def _collapse(run: Digest) -> Iterator[Finding]:
    ess = run.scalars["ess"][run.burn_in :]
    collapsed = ess < min(2.0, run.members / 2)
    advice = 'Use more members, or filter.name = "adaptive-enkf-sis" or "etkf".'
    if collapsed.any():
        often = collapsed.mean() >= 0.1 or collapsed[-1]
        yield Finding(
            "bad" if often else "warning",
            "The weights collapsed" if often else "The weights collapsed at times",
            f"In {collapsed.sum():,} of {len(ess):,} cycles, fewer than 2 of {run.members:,} "
            "members carried the weight. The spread means little there.",
            advice,
        )
    elif (usual := np.median(ess)) < min(10.0, run.members / 4):
        evidence = f"The median effective sample size is {usual:.1f} of {run.members:,}."
        yield Finding("warning", "Few members carry the weight", evidence, advice)
    # Rounding leaves identical members a spread of about 1e-16 of their size.
    is_all_stored = len(run.variables) == len(run.observables)
    if is_all_stored and all(
        np.nanmax(v.last["spread"] - 1e-14 * np.abs(v.last["mean"])) <= 0 for v in run.variables
    ):
        yield Finding(
            "bad",
            "The ensemble collapsed",
            "All members end up the same, so no observation can move them.",
            unfrozen(run),
        )


def _dropped(run: Digest) -> Iterator[Finding]:
    used = run.total("observations_used")
    causes = {
        "outside": ("lie outside the domain", "Check the coordinates' names, order and units."),
        "masked": ("lie on masked cells", "Check the coordinates against the mask."),
        "rejected": (
            "were rejected as outliers",
            "A filter that has lost track rejects good data; compare with no reject_beyond.",
        ),
    }
    given = used + sum(run.total(f"observations_{fate}") for fate in causes)
    for fate, (words, advice) in causes.items():
        if count := run.total(f"observations_{fate}"):
            level: Literal["warning", "note"] = "warning" if count > 0.05 * given else "note"
            evidence = f"{count:,.0f} of {given:,.0f} {words}."
            yield Finding(level, "Observations were left out", evidence, advice)
    if not used and not run.is_open_loop:
        yield Finding("bad", "No observation was used", "The estimate is the forecast alone.")


def _clipped(run: Digest) -> Iterator[Finding]:
    """A few are ordinary, and only listed among the facts."""
    limited = [one for one in run.observables if np.isfinite(one.meaning.limits).any()]
    values = run.done * run.members * sum(len(one.cells) for one in limited)
    if (clipped := run.total("values_clipped")) > 0.05 * values:
        yield Finding(
            "note",
            "Many values were clipped",
            f"Values were moved onto a bound {clipped:,.0f} times, which is "
            f"{clipped / values:.0%} of the bounded values in all cycles.",
            'Clipping shifts the mean. Noise given as a share, such as "10%", and '
            'transform = "log" or "logit" in [variables] keep values off their bounds.',
        )


def _open_loop(run: Digest) -> Iterator[Finding]:
    """Its errors last for as long as the model remembers, so no test of chance applies."""
    evidence = "The model ran freely: it is scored against the observations, and never corrected."
    yield Finding("note", "This is the open loop", evidence)


def _ratios(run: Digest, since: int) -> Iterator[tuple[str, Ratio, float]]:
    """Each measure of error: its words, its size, and the factor from 1 that still passes."""
    if (innovations := Innovations.of(run.observed.since(since))).count:
        ratio = innovations.ratio
        words = f"Forecasts miss the observations by {ratio.value:.2f} times the expected amount."
        yield words, ratio, 1.25
    # In a rare cycle where a few members hold all weight, the spread is near 0 and would outvote
    # all others. That has a verdict of its own.
    is_thin = run.scalars["ess"][since:] < min(10.0, run.members / 4)
    cycles = since + np.flatnonzero(~is_thin | (is_thin.mean() > 0.25))
    for variable in run.variables:
        if found := error_ratio(variable, cycles):
            name = variable.stored.name
            yield f"The error of {name} is {found.value:.2f} times its spread.", found, 1.6


def _calibration(run: Digest) -> Iterator[Finding]:
    ratios = list(_ratios(run, run.burn_in))
    lately = _ratios(run, max(run.burn_in, 3 * run.done // 4)) if run.done >= 8 else ()
    if lost := [words for words, ratio, bound in lately if ratio.exceeds(2 * bound)]:
        evidence = " ".join(["In the last quarter of the run:", *lost])
        yield Finding("bad", "The filter is overconfident and has lost track", evidence, wider(run))
    elif high := [words for words, ratio, bound in ratios if ratio.exceeds(bound)]:
        yield Finding("bad", "The filter is overconfident", " ".join(high), wider(run))
    elif low := [words for words, ratio, bound in ratios if ratio.is_below(1 / bound)]:
        yield Finding("warning", "The filter is too cautious", " ".join(low), narrower(run))
    else:
        yield from _unproven(run, ratios)
    if (innovations := Innovations.of(run.observed.since(run.burn_in))).count:
        yield from _misfits(innovations)
    if (np.isnan(run.observed["rank"]) & ~np.isnan(run.observed["value"])).any():
        evidence = (
            "Their likelihood is a function, which says nothing of how its errors are spread."
        )
        yield Finding("note", "Some observations could not be checked", evidence)


def _unproven(run: Digest, ratios: list[tuple[str, Ratio, float]]) -> Iterator[Finding]:
    """No fault is certain. But a ratio past its bound earns no praise, however few the data."""
    high = [words for words, ratio, bound in ratios if ratio.exceeds(bound, DOUBT)]
    low = [words for words, ratio, bound in ratios if ratio.is_below(1 / bound, DOUBT)]
    if high or low:
        title = f"The filter may be {'overconfident' if high else 'too cautious'}"
        evidence = " The ideal is 1, but so few independent data may give this by chance."
        advice = wider(run) if high else narrower(run)
        yield Finding("note", title, " ".join(high or low) + evidence, advice)
        return
    near = {words: ratio for words, ratio, bound in ratios if 1 / bound <= ratio.value <= bound}
    unchecked = [words for words, _, _ in ratios]
    if any(ratio.is_telling for ratio in near.values()):
        evidence = " ".join([*near, "The ideal is 1."])
        yield Finding("good", "The errors match the stated uncertainty", evidence)
        unchecked = [words for words in unchecked if words not in near]
    if unchecked:
        yield Finding(
            "note",
            "Too few data to check the uncertainty" + " in full" * (len(unchecked) < len(ratios)),
            " ".join([*unchecked, "The ideal is 1."]),
            "Chance can explain that: so few independent data show only gross faults.",
        )


def _misfits(innovations: Innovations) -> Iterator[Finding]:
    if abs(bias := innovations.bias) > 0.4:
        yield Finding(
            "warning",
            "The forecasts are biased",
            f"On average they lie {abs(bias):.1f} standard deviations "
            f"{'below' if bias > 0 else 'above'} the observations.",
            "Check the data's units, or estimate the model's uncertain constants in [parameters].",
        )
    if innovations.outliers > 0.001 * innovations.count and not innovations.ratio.exceeds(2):
        yield Finding(
            "note",
            "Some observations came as a surprise",
            f"{innovations.outliers:,} of {innovations.count:,} lie over {OUTLIER:g} standard "
            "deviations from the forecast.",
            "If they are gross errors, set observations.reject_beyond.",
        )
