"""Whether a calibration fits its data too well or too badly, and what to try."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from pardas.report.calibration.fit import Fit, Unknown
from pardas.report.verdict import Finding, gravest_first

_CHANCE = 1e-3  # at most, of a false verdict on the misfit, on either side
_FAR = 2.0  # a misfit within this factor of 1 passes, however many data there are
_COLLAPSED, _MOST_USED_UP, _FARTHEST_TRUTH = 0.1, 0.15, 4.0
_LOCALIZE = 'Use more members, or calibration.localization = "adaptive".'


def findings(fit: Fit) -> list[Finding]:
    found = [*_failures(fit)]
    if fit.is_finished:
        found += [*_spread(fit), *_misfit(fit), *_bounds(fit), *_truth(fit)]
    else:
        evidence = f"{len(fit.misfits) - 1} of {fit.steps} steps are done, so nothing is judged."
        advice = "If it is not still running, go on with --resume."
        found.append(Finding("warning", "The calibration is unfinished", evidence, advice))
    return gravest_first(found)


def sound_misfits(count: int) -> tuple[float, float]:
    """A member of the exact posterior is as likely as the truth, whose misfit is χ² / count."""
    low, high = stats.chi2.ppf([_CHANCE, 1 - _CHANCE], count) / count
    return min(low, 1 / _FAR), max(high, _FAR)


def _misfit(fit: Fit) -> Iterator[Finding]:
    means, (low, high) = np.nanmean(fit.misfits, axis=1), sound_misfits(fit.count)
    evidence = (
        f"The members' mean squared misfit to {fit.count:,} observation{'s' * (fit.count != 1)}, "
        f"in units of the errors, went from {means[0]:.3g} to {means[-1]:.3g}. About 1 is right, "
        f"and {low:.2g} to {high:.2g} passes."
    )
    if means[-1] < low:
        advice = (
            "Either the errors are smaller than stated, or the parameters follow the noise. Check "
            "error_std, and score the fit on data that it did not see."
        )
        yield Finding("warning", "Overfitted: the fit is closer than the errors", evidence, advice)
    elif means[-1] > high:
        advice = (
            "Widen the priors, or let error_std include the model's own error. Until then the "
            "spreads are too small."
        )
        if means[-1] < 0.8 * means[-2]:
            advice = f"The misfit was still falling, so first try more calibration.steps. {advice}"
        yield Finding("bad", "Underfitted: the model misses the data", evidence, advice)
    else:
        advice = "Only data that the calibration did not see can show how well it predicts."
        yield Finding("good", "The fit is as close as the errors allow", evidence, advice)


def _spread(fit: Fit) -> Iterator[Finding]:
    """Few unknowns may rightly lose all their spread; more than there are members hardly can."""
    ratios = [one.spread[one.is_free] / one.prior_spread[one.is_free] for one in fit.unknowns]
    left = np.concatenate([[], *ratios])
    if len(left) < fit.survivors:
        return
    if (usual := np.median(left)) < _COLLAPSED:
        evidence = (
            f"Half of the {len(left):,} unknowns keep at most {usual:.2g} of their prior spread, "
            f"with only {fit.survivors:,} members."
        )
        advice = "Use more members, or larger errors." if fit.localization else _LOCALIZE
        yield Finding("bad", "Overfitted: the spread collapsed", evidence, advice)
    elif not fit.localization and (used := fit.fixed / (fit.survivors - 1)) > _MOST_USED_UP:
        evidence = (
            f"The data fix about {fit.fixed:.0f} combinations of the {len(left):,} unknowns. With "
            f"{fit.survivors:,} members, even an unknown that the data say nothing about then "
            f"loses some {min(used, 1):.0%} of its variance or more, by chance."
        )
        yield Finding("bad", "Overfitted: too few members for these data", evidence, _LOCALIZE)


def _bounds(fit: Fit) -> Iterator[Finding]:
    if piled := [words for one in fit.unknowns for words in _piled(one)]:
        advice = "If the bound is not physical, widen it. Otherwise suspect the model or the data."
        yield Finding("warning", "Members are piled on a bound", f"{'; '.join(piled)}.", advice)


def _piled(one: Unknown) -> Iterator[str]:
    if one.stored.meaning.period:
        return
    # Between two bounds the updates stall many spreads short of one. Above a lone bound, as of a
    # lognormal prior, a small and well-known value is no fault.
    spreads = 20 if np.isfinite(one.stored.meaning.limits).all() else 3
    for side, bound in zip(("lower", "upper"), one.stored.meaning.limits, strict=True):
        gap = np.abs(one.mean - bound)
        is_near = gap <= np.minimum(0.07 * one.prior_spread, spreads * one.spread)
        share = np.mean((is_near & (gap < 0.5 * np.abs(one.prior_mean - bound)))[one.is_free])
        if share >= 0.1:
            where = f" in {share:.0%} of its cells" * (one.stored.size > 1)
            yield f"{one.stored.name} lies against its {side} bound, {bound:g}{where}"


def _truth(fit: Fit) -> Iterator[Finding]:
    missed = [
        one.stored.name
        for one in fit.unknowns
        if one.truth is not None
        and np.mean((np.abs(one.error) > _FARTHEST_TRUTH * one.spread)[one.is_free]) > 0.1
    ]
    if missed:
        evidence = f"It is over {_FARTHEST_TRUTH:g} spreads from the mean of {', '.join(missed)}."
        advice = "Check that the prior covers the truth. If it does, use more members or steps."
        yield Finding("bad", "The posterior misses the truth", evidence, advice)


def _failures(fit: Fit) -> Iterator[Finding]:
    if fit.failures:
        evidence = f"{len(fit.failures):,} of {fit.misfits.shape[1]:,} members were dropped."
        advice = "If the model fails for some values only, the posterior leaves those out."
        yield Finding("warning", "Members failed", evidence, advice)
