"""A field's smoothed estimate, beside the filter's."""

from collections.abc import Iterator, Mapping

import numpy as np

from pardas.arrays import Array
from pardas.io.results.reader import Meaning
from pardas.report.digest import Digest, VariableDigest
from pardas.report.drawing import ESTIMATE, SMOOTHER, Picture, finish, label, moment
from pardas.report.levels import places_on_map
from pardas.report.maps import map_panels
from pardas.report.series import Curve, Track, tracks


def lag_words(run: Digest) -> str:
    lag = run.settings["smoother"]["lag"]
    return "all later data" if lag == "all" else f"the data of {lag:,} more cycle{'s' * (lag > 1)}"


def smoothed_pictures(run: Digest, variable: VariableDigest) -> Iterator[Picture]:
    if variable.smoothed_cycle is None:
        return
    stored, norms = variable.stored, variable.norms
    if places_on_map(stored):
        fields = _fields(variable.smoothed, stored.meaning)
        figure, words = map_panels(stored, fields, np.empty(0, np.intp))
        time = moment(run, run.times[variable.smoothed_cycle])
        yield finish(figure, f"The smoother beside the filter, at {time}{words}.")
    if len(norms.cycles) > 1:
        at = run.times[norms.cycles]
        rows = [
            Track(
                f"{key.capitalize()} of {label(stored.name)}",
                Meaning(stored.meaning.units),
                [
                    Curve("filter", at, norms[key], ESTIMATE),
                    Curve("smoother", at, norms[f"smoothed_{key}"], SMOOTHER),
                ],
            )
            for key in ("error", "spread")
            if key in norms.values
        ]
        words = f"Root mean squares over all cells. The smoother also uses {lag_words(run)}."
        yield finish(tracks(run, rows, 1.7, with_end=False)[0], words)


def _fields(values: Mapping[str, Array], meaning: Meaning) -> dict[str, Array]:
    filtered, smoothed = values["mean"], values["smoothed_mean"]
    fields = {"filter": filtered, "smoother": smoothed}
    if "truth" in values:
        fields |= {
            f"{name} − truth": meaning.difference(at, values["truth"])
            for name, at in fields.items()
        }
    return fields | {
        "smoother − filter": meaning.difference(smoothed, filtered),
        "smoother's standard deviation": values["smoothed_spread"],
    }
