"""What an experiment's results file holds."""

import json
import math
from itertools import islice
from typing import Any

import numpy as np

from pardas.cycle.verification import AGE, MOST_VERIFIED, OBSERVED, verified_count
from pardas.experiment.building.observing.measurements import FileMeasurements
from pardas.experiment.experiment import Experiment
from pardas.experiment.running.scores import SCORES
from pardas.io.results.cells import CellNumbers
from pardas.io.results.layout import ResultsLayout
from pardas.parallel.team import Team
from pardas.state.description import Variable

STATISTICS = ("mean", "spread", "forecast_mean", "forecast_spread")


def stored_variables(experiment: Experiment) -> list[Variable]:
    chosen = experiment.settings.output.variables
    return [part for part in experiment.start.state if chosen is None or part.name in chosen]


def stored_cells(experiment: Experiment) -> CellNumbers:
    return CellNumbers(stored_variables(experiment), experiment.start.state.width)


def observables(experiment: Experiment) -> dict[str, Any]:
    """What `observation_source` and `observation_index` refer to, stored or not."""
    measurements, columns = experiment.measurements, dict[int, Any]()
    for one in measurements.surveyed if isinstance(measurements, FileMeasurements) else ():
        if one.outline.names:
            columns.setdefault(one.source, dict(islice(one.outline.names.items(), MOST_VERIFIED)))
    variables = [
        {
            "name": part.name,
            "size": math.prod(part.cells.shape),
            "units": part.units,
            "period": part.period,
            "limits": [float(at) if math.isfinite(at) else None for at in part.bounds],
        }
        for part in experiment.start.state
    ]
    return {"variables": variables, "columns": columns}


def results_layout(experiment: Experiment, team: Team) -> ResultsLayout:
    settings, times = experiment.settings, experiment.measurements.times
    every, records = settings.output.members_every, experiment.filter.records
    named = experiment.measurements.names
    entries = [at for at in named if at < experiment.start.state.width]
    cells = stored_cells(experiment)[np.array(entries, np.intp)].tolist()
    names = {cell: named[at] for at, cell in zip(entries, cells, strict=True) if cell >= 0}
    thin = settings.output.fields_every or 1
    return ResultsLayout(
        variables=stored_variables(experiment),
        times=times,
        epoch=experiment.measurements.epoch,
        members=experiment.size,
        snapshot_times=times[every - 1 :: every] if every else times[:0],
        fields=(*STATISTICS, "truth") if settings.twin else STATISTICS,
        scalars=(
            *SCORES,
            *(f"observations_{fate}" for fate in experiment.measurements.dropped),
            *["values_clipped"] * bool(experiment.forecaster.constraints.bounded),
            *records,
            *["rmse"] * bool(settings.twin),
        ),
        observed=(*OBSERVED, *[AGE] * bool(experiment.measurements.window)),
        observations=verified_count(experiment.measurements.most, experiment.size),
        meanings={name: words for name, words in records.items() if words},
        field_times=None if thin == 1 else np.union1d(times[thin - 1 :: thin], times[-1:]),
        quantiles=np.unique(settings.output.quantiles or []),
        leads=experiment.leads,
        is_smoothed=settings.smoother is not None,
        attributes={
            "experiment": experiment.resolved(),
            "ranks": team.size,
            "observation_names": json.dumps(dict(list(names.items())[:MOST_VERIFIED])),
            "observables": json.dumps(observables(experiment)),
            **({"burn_in": experiment.burn_in} if experiment.measurements.window else {}),
        },
    )
