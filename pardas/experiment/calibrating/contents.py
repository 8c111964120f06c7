"""What a calibration's results file holds. Every function is collective."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.cycle.calibration import Step
from pardas.cycle.outlook import outlook
from pardas.cycle.verification import BAND, observed_places
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.quantiles import quantiles
from pardas.experiment.building.observing.measurements import FileMeasurements
from pardas.experiment.calibrating.latent import only
from pardas.experiment.calibrating.problem import Problem
from pardas.experiment.running.contents import observables, stored_variables
from pardas.experiment.running.scores import parameter_moments
from pardas.io.results.calibration import (
    METHOD,
    CalibrationLayout,
    CalibrationWriter,
    Column,
    start_label,
)
from pardas.io.results.cells import CellNumbers
from pardas.parallel.shares import Shares

_BAND = ("mean", "spread", "low", "high")
_PREDICTIONS = ("predicted_prior", "predicted")


def band(step: Step) -> Array:
    """(4, p) statistics of what the members that are left predict."""
    alive = step.members.weights > 0
    predicted = only(step.members, alive, step.predicted[alive[step.members.rows]])
    return np.array([*predicted.moments(), *quantiles(predicted, np.array(BAND))])


class Contents:
    def __init__(self, problem: Problem, latent_prior: Ensemble) -> None:
        self._problem, experiment = problem, problem.experiment
        self._shares = Shares(latent_prior.width, problem.team)
        chosen = {part.name for part in stored_variables(experiment)}
        # The parameters are what was asked for, whatever `output.variables` keeps of a run.
        self._variables = [
            part for part in experiment.start.state if part.is_parameter or part.name in chosen
        ]
        for part in self._variables:
            if part.name in _PREDICTIONS and part.role != "output":
                raise experiment.source.error(
                    f"{'parameters' if part.is_parameter else 'variables'}.{part.name}",
                    f"the results have a {part.name}_mean of their own; choose another name",
                )
        prior = problem.latent.values(latent_prior)
        self._constant = self._moments(prior, "prior_")
        if problem.truth is not None:
            self._constant["truth"] = self._shares.from_root(problem.truth)
        self._columns = _observed(problem)
        for part in self._variables:
            if part.role != "output" and not part.cells.shape:
                own = np.ascontiguousarray(prior.local[:, part.entries])
                values = problem.team.concatenate(own, prior.partition)[:, 0]
                self._columns[f"{part.name}_prior_members"] = ("prior_member",), values
        self.prior_parameters = self.parameters = parameter_moments(experiment, prior)
        self._layout(np.arange(prior.size), {}, 0)  # refuses names that clash

    def _moments(self, members: Ensemble, prefix: str = "") -> dict[str, Array]:
        constraints = self._problem.experiment.forecaster.constraints
        found = constraints.with_unwrapped(
            members, lambda it: constraints.moments(it, self._shares)
        )
        return {f"{prefix}mean": found[0], f"{prefix}spread": found[1]}

    def _layout(self, left: Indices, columns: Mapping[str, Column], done: int) -> CalibrationLayout:
        problem, experiment = self._problem, self._problem.experiment
        files, origins = experiment.files, {}
        if files and files.blob_of:  # a run from this posterior must take the same kept state
            origins["origins"] = json.dumps(np.array(files.origins)[left].tolist())
        return CalibrationLayout(
            variables=self._variables,
            times=experiment.measurements.times,
            epoch=experiment.measurements.epoch,
            members=experiment.size,
            snapshot_times=np.empty(0),
            fields=["mean", "spread", *self._constant],
            scalars=(),
            observed=(),
            observations=len(problem.data),
            quantiles=np.unique(experiment.settings.output.quantiles or []),
            leads=experiment.leads if done == problem.method.steps else np.empty(0),
            attributes={
                "method": METHOD,
                "steps": problem.method.steps,
                "steps_done": done,
                "start": start_label(
                    experiment.measurements.epoch, experiment.measurements.start_time
                ),
                "experiment": experiment.resolved(),
                "ranks": problem.team.size,
                "observation_names": "{}",
                "observables": json.dumps(observables(experiment)),
                **origins,
            },
            survivors=left,
            columns={**self._columns, **columns},
        )

    def write(self, folder: Path, step: Step, notes: Mapping[str, Array], is_shared: bool) -> None:
        problem, alive = self._problem, step.members.weights > 0
        members = problem.latent.values(step.members, alive)
        self.parameters = parameter_moments(problem.experiment, members)
        # A member has a misfit for each step before the one in which it failed.
        failed, misfit = np.array(list(step.failures), np.int64), notes["misfit"]
        columns: dict[str, Column] = {
            "misfit": (("step", "prior_member"), misfit),
            "observation_error_std": (("observation",), step.with_errors(problem.data).errors.std),
            "failed_member": (("failure",), failed),
            "failed_step": (("failure",), np.sum(~np.isnan(misfit[:, failed]), axis=0)),
            "failed_cause": (("failure",), np.array(list(step.failures.values()), object)),
        }
        for name, rows in zip(_PREDICTIONS, (notes["predicted_prior"], band(step)), strict=True):
            for key, row in zip(_BAND, rows, strict=True):
                columns[f"{name}_{key}"] = ("observation",), row
        layout = self._layout(np.flatnonzero(alive), columns, step.index)
        self._writer = CalibrationWriter(folder, layout, self._shares, is_shared)
        self._writer.write(self._constant | self._moments(members), members)

    def write_outlook(self, end: Ensemble) -> None:
        """From the members at the last time of the data."""
        experiment, layout, alive = self._problem.experiment, self._writer.layout, end.weights > 0
        members = end if alive.all() else only(end, alive, end.local[alive[end.rows]])
        forecaster, seed = self._problem.forecaster, experiment.settings.seed
        now = float(layout.times[-1])
        ahead = outlook(forecaster, members, now, layout.leads, layout.quantiles, seed, drops=True)
        for lead, statistics in enumerate(ahead):
            self._writer.write_outlook(lead, statistics)


def _observed(problem: Problem) -> dict[str, Column]:
    """When, where and what each observation is."""
    data, state = problem.data, problem.experiment.start.state
    places = observed_places(data.operator, len(data))
    entries, is_entry = places[0], places[1].astype(bool)
    index = np.where(
        is_entry, CellNumbers(state.variables, state.width)[entries * is_entry], entries
    )
    source = data.tags.get("source", np.zeros(len(data), np.int64))
    titles: dict[int, Mapping[int, str]] = {}
    if isinstance(measurements := problem.experiment.measurements, FileMeasurements):
        titles = {one.source: one.outline.names for one in measurements.surveyed[::-1]}
    names = np.array([part.name for part in state], object)
    variables = np.where(is_entry, names[state.owners(entries * is_entry)], "")
    labels = [
        (titles.get(number) or {}).get(at) or variable or f"output {at}"
        for number, at, variable in zip(source.tolist(), index.tolist(), variables, strict=True)
    ]
    found: dict[str, Any] = {
        "time": data.tags["time"],
        "value": data.values,
        "source": source,
        "index": index,
        "variable": variables,
        "name": np.array(labels, object),
    }
    columns: dict[str, Column] = {
        f"observation_{key}": (("observation",), values) for key, values in found.items()
    }
    if data.coordinates is not None and any(part.cells.shape for part in state):
        columns["observation_position"] = ("observation", "axis"), data.coordinates
    return columns
