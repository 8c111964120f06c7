"""What a run prints before and after its cycles."""

import math

from pardas.experiment.experiment import Experiment
from pardas.experiment.running.scores import Summary
from pardas.observations.fates import FATES, in_words
from pardas.parallel.team import Team
from pardas.state.description import State, mixed_units


def heading(experiment: Experiment, team: Team) -> str:
    settings = experiment.settings
    model = "no model" if settings.model is None else f"model {settings.model.name}"
    method = "ES-MDA" if settings.calibration else f"filter {settings.filter.name}"
    return (
        f"{experiment.source.name}: {model}, state size "
        f"{experiment.own_entries.stop}, {method}, "
        f"{experiment.size} members, {team.size} rank{'s' * (team.size > 1)}"
    )


def summary_rows(summary: Summary, state: State) -> dict[str, str]:
    totals, rows = summary.totals, {}
    if "rmse" in totals:
        rows["RMSE"] = f"{summary.mean('rmse'):.4g}"
    if summary.smoothed_rmse is not None:
        rows["smoothed RMSE"] = f"{summary.smoothed_rmse:.4g}"
    rows["spread"] = f"{summary.mean('rms_spread'):.4g}"
    if mixed := mixed_units(part.units for part in state if not part.is_parameter):
        rows["mixed units"] = f"each figure above pools {mixed}"
    rows["ESS"] = f"{summary.mean('ess'):.1f}"
    if summary.burn_in:
        rows["averaged over"] = (
            f"cycles {summary.burn_in + 1} to {summary.cycles}"
            if summary.cycles > summary.burn_in
            else f"all cycles, since burn_in = {summary.burn_in} would leave none"
        )
    if not math.isnan(totals["log_likelihood"]):
        rows["log-likelihood"] = f"{totals['log_likelihood']:.3f}"
    counts = {fate: totals[f"observations_{fate}"] for fate in FATES}
    rows["observations"] = in_words(counts, always=("used", "missing"))
    for name, (mean, spread) in summary.parameters.items():
        rows[name] = f"{mean:.5g} ± {spread:.2g}"
    if totals["values_clipped"]:
        rows["clipped"] = f"{totals['values_clipped']:.0f} values, to their bounds"
    if totals["members_replaced"]:
        rows["failed members"] = f"{totals['members_replaced']:.0f} replaced"
    rows["solver"] = " and ".join(sorted(summary.words.get("solver", ()))) or "none needed"
    for name in sorted(summary.words.keys() - {"solver"}):
        rows[name] = ", ".join(f"{word} {n}×" for word, n in summary.words[name].most_common())
    forecast, analysis = totals["forecast_seconds"], totals["analysis_seconds"]
    rows["time"] = f"forecast {forecast:.2f} s, analysis {analysis:.2f} s"
    return rows
