"""The body of a run's page."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pardas.cycle.verification import BAND
from pardas.observations.fates import FATES, in_words
from pardas.report.bands import NAME, from_moments
from pardas.report.depths import Choice, View, depth_pictures, views
from pardas.report.diagnostics import diagnostic_pictures
from pardas.report.digest import Digest, VariableDigest
from pardas.report.drawing import moment, with_units
from pardas.report.estimates import field_pictures, is_idle, is_small, small_pictures
from pardas.report.markup import definitions, document, figure, number, table, tag
from pardas.report.observed import observed_picture
from pardas.report.skill import Comparison, Run, Skill, comparisons
from pardas.report.smoothed import lag_words
from pardas.report.verdict import Finding
from pardas.state.description import mixed_units

_MOST_DRAWN = 12
_WHICH_WAY = "Nothing says which way z points, so it is drawn upward. --depths turns it over."


def page(run: Run, others: Sequence[Run], verdict: list[Finding], choice: Choice) -> str:
    return document(run.name, verdict, _body(run, others, choice), run.digest.attributes)


def _body(own: Run, others: Sequence[Run], choice: Choice) -> Iterator[str]:
    run, compared = own.digest, comparisons(own, others)
    tall = views(run, choice)
    shown, used = np.isfinite(run.observed["value"]).sum(), run.total("observations_used")
    if 0 < shown < used:
        words = f"Places, dots and scores below are of a sample: {shown:,} of the {used:,.0f}"
        yield tag("small", f"{words} observations that were used.")
    for index, found in enumerate(compared):
        yield from _observed(run, found, index < _MOST_DRAWN)
    if compared:
        yield tag("small", _about_scores([own, *others]))
    yield from _estimates([own, *others], compared, tall)
    if pictures := list(diagnostic_pictures(run, len(compared))):
        yield tag("h2", "Checks")
        yield from map(figure, pictures)
    yield tag("h2", "The runs" if others else "The run")
    facts = [dict(_facts(one.digest)) for one in (own, *others)]
    keys = dict.fromkeys(key for one in facts for key in one)
    if others:
        head = ["", *(one.name for one in (own, *others))]
        yield table(head, ([key, *(one.get(key, "–") for one in facts)] for key in keys))
    else:
        yield definitions(facts[0])


def _observed(run: Digest, found: Comparison, is_drawn: bool) -> Iterator[str]:
    one = found.quantity
    title = with_units(one.models_name or one.name, one.meaning)
    title += f", as “{one.name}”" * bool(one.models_name)
    if (places := len(np.unique(one.places))) > 1:
        title += f", at {places:,} places"
    yield tag("h2", f"Observed: {title}")
    if is_drawn and (picture := observed_picture(run, found)):
        yield figure(picture)
    rows = [
        [which.name + " (open loop)" * which.digest.is_open_loop, *_scores(skill)]
        for which, skill in found.runs
    ]
    if found.persistence:
        rows.append(["persistence", *_scores(found.persistence)])
    if rows:
        sized = (with_units(name, one.meaning) for name in ("RMSE", "CRPS"))
        count = f"{found.count:,} forecast{'s' * (found.count != 1)}"
        yield table([count, "Nash–Sutcliffe", *sized, f"in the {NAME}"], rows)
    if words := " ".join([*_gains(found), *found.remarks]):
        yield tag("p", words)


def _scores(skill: Skill) -> list[str]:
    shown = [(skill.efficiency, ".3f"), (skill.rmse, ""), (skill.crps, ""), (skill.coverage, ".1%")]
    return [
        "–" if np.isnan(value) else format(value, form) if form else number(value)
        for value, form in shown
    ]


def _gains(found: Comparison) -> Iterator[str]:
    rivals = {"persistence": found.persistence}
    for which, skill in found.runs[1:]:
        if which.digest.is_open_loop:
            rivals.setdefault("the open loop", skill)
    gains = []
    for name, rival in rivals.items():
        if rival and rival.rmse > 0:
            change = found.runs[0][1].rmse / rival.rmse - 1
            gains.append(f"{abs(change):.0%} {'above' if change > 0 else 'below'} that of {name}")
    if gains:
        yield f"The RMSE is {', and '.join(gains)}."


def _about_scores(runs: Sequence[Run]) -> str:
    words = (
        "Persistence forecasts the value that was last observed in the same place. A "
        "Nash–Sutcliffe efficiency of 1 is perfect, and 0 is no better than the data's mean. "
        "The CRPS scores the whole distribution; lower is better."
    )
    if any(one.is_count for one in runs[0].quantities):
        words += " A band of counts includes its ends, so for low counts it holds more than 90%."
    if "model" in runs[0].digest.settings and not any(one.digest.is_open_loop for one in runs):
        words += (
            " To score the model without the data, run it again with --set filter.name=none "
            "in another folder, and name that after pardas report --compare."
        )
    return words


def _estimates(
    runs: Sequence[Run], compared: Sequence[Comparison], tall: Mapping[str, View]
) -> Iterator[str]:
    run = runs[0].digest
    parameters = [one for one in run.variables if one.stored.is_parameter and is_small(one)]
    small = [one for one in run.variables if not one.stored.is_parameter and is_small(one)]
    for title, variables in (("Parameters", parameters), ("The state", small)):
        if variables:
            yield tag("h2", title)
        numbers = [one for one in variables if one.stored.size == 1]
        if listed := [one for one in numbers if one.stored.is_parameter or is_idle(one)]:
            head = ["at the end", "mean ± standard deviation", NAME, ""]
            yield table(head, (_final(run, one) for one in listed))
        yield from map(figure, small_pictures(run, [v for v in variables if not is_idle(v)]))
    for variable in run.variables:
        if not is_small(variable):
            name = with_units(variable.stored.name, variable.stored.meaning)
            yield tag("h2", f"The estimate of {name}")
            if view := tall.get(variable.stored.name):
                if view.levels.is_guess and view.levels.name == "z":
                    yield tag("small", _WHICH_WAY)
                yield from map(figure, depth_pictures(runs, compared, variable, view))
            yield from map(figure, field_pictures(run, variable, view.levels if view else None))
    if run.variables_left_out:
        yield tag("p", f"{run.variables_left_out} more variables are neither shown nor checked.")


def _final(run: Digest, variable: VariableDigest) -> list[str]:
    meaning = variable.stored.meaning
    mean, spread = (variable.last[key].reshape(()) for key in ("mean", "spread"))
    ends = from_moments(mean, spread, meaning)
    if "quantiles" in variable.last and np.isin(BAND, run.levels).all():
        ends = variable.last["quantiles"].reshape(-1)[np.isin(run.levels, BAND)]
    low, high = meaning.wrapped(ends)
    remarks = [f"truth {at.item():.5g}" for key, at in variable.last.items() if key == "truth"]
    remarks += ["it never changed"] * (is_idle(variable) and len(variable.tracked.cycles) > 1)
    name = with_units(variable.stored.name, meaning)
    return [name, f"{mean:.5g} ± {spread:.2g}", f"{low:.4g} to {high:.4g}", "; ".join(remarks)]


def _facts(run: Digest) -> Iterator[tuple[str, str]]:
    yield "Filter", f"{run.settings['filter']['name']}, {run.members:,} members"
    if run.done > 1:
        first, last = (moment(run, run.times[at]) for at in (0, -1))
        yield "Cycles", f"{run.done:,}, from {first} to {last}"
    if len(run.leads) and run.done == run.planned:
        yield "Outlook", f"to {moment(run, run.times[-1] + run.leads[-1])}"
    if run.burn_in:
        yield "Burn-in", f"{run.burn_in:,} cycles, left out of means and checks"
    yield "Observations", in_words({fate: run.total(f"observations_{fate}") for fate in FATES})
    if "rmse" in run.scalars:
        stored = (variable.stored for variable in run.variables)
        mixed = mixed_units(one.meaning.units for one in stored if not one.is_parameter)
        yield "Mean RMSE", f"{run.mean('rmse'):.4g}" + f", which pools {mixed}" * bool(mixed)
    if "smoother" in run.settings:
        words = f"uses {lag_words(run)}"
        if np.isfinite(run.scalars.get("smoothed_rmse", np.nan)).all():
            words += f"; mean RMSE {run.mean('smoothed_rmse'):.4g}"
        yield "Smoother", words
    if run.mean("ess") < (1 - 1e-9) * run.members:
        yield "Mean ESS", f"{run.mean('ess'):.1f}"
    if "values_clipped" in run.scalars:
        yield "Clipped", f"{run.total('values_clipped'):,.0f} values were moved onto a bound"
    if not np.isnan(run.scalars["log_likelihood"]).any():
        yield "Log-likelihood", f"{run.total('log_likelihood'):.3f}"
    forecast, analysis = (run.total(f"{step}_seconds") for step in ("forecast", "analysis"))
    yield "Time", f"forecast {forecast:.2f} s, analysis {analysis:.2f} s"
    yield "Ranks", str(run.attributes["ranks"])
