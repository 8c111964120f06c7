"""The body of a calibration's page."""

from collections.abc import Iterator

import numpy as np

from pardas.arrays import Array
from pardas.report.bands import NAME
from pardas.report.calibration.fit import Fit, Fitted, Unknown
from pardas.report.calibration.pictures import (
    field_picture,
    fit_picture,
    histograms,
    misfit_picture,
)
from pardas.report.drawing import with_units
from pardas.report.markup import definitions, document, figure, number, table, tag
from pardas.report.verdict import Finding

_MOST_DRAWN, _MOST_HISTOGRAMS, _MOST_FAILURES = 12, 36, 50


def page(name: str, fit: Fit, verdict: list[Finding]) -> str:
    return document(name, verdict, _body(fit), fit.attributes)


def _body(fit: Fit) -> Iterator[str]:
    yield from _unknowns(fit)
    for index, one in enumerate(fit.observed):
        yield tag("h2", f"Observed: {with_units(one.name, one.meaning)}")
        if index < _MOST_DRAWN:
            yield figure(fit_picture(fit, one))
        count = f"{len(one.values):,} observation{'s' * (len(one.values) != 1)}"
        head = [count, "Nash–Sutcliffe", with_units("RMSE", one.meaning), "RMSE in errors"]
        yield table(head, ([stage, *_scores(one, at[0])] for stage, at in one.predicted.items()))
    yield tag("small", "These score the members' mean prediction, on the data that it fits.")
    yield tag("h2", "The misfit by step")
    yield figure(misfit_picture(fit))
    if fit.failures:
        yield tag("h2", "Failed members")
        listed = [[str(member), cause] for member, cause in fit.failures.items()]
        yield table(["member", "cause"], listed[:_MOST_FAILURES])
        if rest := [member for member, _ in listed[_MOST_FAILURES:]]:
            yield tag("p", f"And the members {', '.join(rest)}.")
    yield tag("h2", "The calibration")
    yield definitions(
        {
            "Method": f"ES-MDA, {fit.steps} step{'s' * (fit.steps != 1)}",
            "Members": f"{fit.survivors:,} of {fit.misfits.shape[1]:,} are left",
            "Localization": fit.localization or "none",
            "Observations": f"{fit.count:,}",
            "Ranks": str(fit.attributes["ranks"]),
        }
    )


def _unknowns(fit: Fit) -> Iterator[str]:
    if numbers := [one for one in fit.unknowns if one.stored.size == 1]:
        has_state = not all(one.stored.is_parameter for one in numbers)
        yield tag("h2", "Parameters" + " and initial values" * has_state)
        head = ["mean ± standard deviation", "prior", "posterior", NAME]
        head += ["truth"] * any(one.truth is not None for one in numbers)
        yield table(head, (_row(one)[: len(head)] for one in numbers))
        if drawn := [one for one in numbers if one.members][:_MOST_HISTOGRAMS]:
            yield figure(histograms(drawn))
    for index, one in enumerate(one for one in fit.unknowns if one.stored.size > 1):
        yield tag("h2", f"The estimate of {with_units(one.stored.name, one.stored.meaning)}")
        if index < _MOST_DRAWN:
            yield figure(field_picture(one))
        head = [f"{one.is_free.sum():,} cells", "RMS spread"]
        head += ["RMSE", "truth within two spreads"] * (one.truth is not None)
        stages = {"prior": (one.prior_mean, one.prior_spread), "posterior": (one.mean, one.spread)}
        yield table(head, ([stage, *_over_cells(one, *at)] for stage, at in stages.items()))


def _row(one: Unknown) -> list[str]:
    band, meaning = "–", one.stored.meaning
    if one.members:
        around = one.mean.item() + meaning.difference(one.members["posterior"], one.mean.item())
        band = "{:.4g} to {:.4g}".format(*meaning.wrapped(np.quantile(around, [0.05, 0.95])))
    return [
        with_units(one.stored.name, meaning),
        f"{one.prior_mean.item():.5g} ± {_spread(one.prior_spread.item())}",
        f"{one.mean.item():.5g} ± {_spread(one.spread.item())}",
        band,
        "–" if one.truth is None else f"{one.truth.item():.5g}",
    ]


def _spread(value: float) -> str:
    return number(float(f"{value:.2g}"))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _over_cells(one: Unknown, mean: Array, spread: Array) -> Iterator[str]:
    yield number(_rms(spread[one.is_free]))
    if one.truth is not None:
        error = one.stored.meaning.difference(mean, one.truth)[one.is_free]
        yield number(_rms(error))
        yield f"{np.mean(np.abs(error) <= 2 * spread[one.is_free]):.1%}"


def _scores(one: Fitted, predicted: Array) -> list[str]:
    misses = one.meaning.difference(predicted, one.values)
    has_variance = np.ptp(one.values) > 0 and not one.meaning.period
    efficiency = f"{1 - _rms(misses) ** 2 / one.values.var():.3f}" if has_variance else "–"
    return [efficiency, number(_rms(misses)), number(_rms(misses / one.errors))]
