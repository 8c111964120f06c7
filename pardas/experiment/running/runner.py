"""Running an experiment into a results folder."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from pardas.arrays import Array
from pardas.cycle.loop import Collector, Cycle, Loop
from pardas.cycle.outlook import Quantiles, outlook
from pardas.cycle.twin import Twin, Upcoming
from pardas.cycle.verification import Verification
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.kept import Kept
from pardas.errors import RunError
from pardas.experiment.building.observing.measurements import FileMeasurements
from pardas.experiment.experiment import Experiment
from pardas.experiment.running.checkpoints import Schedule, StopRequest
from pardas.experiment.running.contents import STATISTICS, results_layout, stored_cells
from pardas.experiment.running.innovations import FirstMisfits
from pardas.experiment.running.resume import checksummed, require_stored_kept, resume_point
from pardas.experiment.running.scores import Summary, parameter_moments, scores
from pardas.experiment.running.smoothing import Smoothing
from pardas.io.members import write_members
from pardas.io.results.cells import CellNumbers
from pardas.io.results.checkpoint import Header, read_kept, read_members, write_checkpoint
from pardas.io.results.writer import ResultsWriter
from pardas.observations.observations import Observations
from pardas.parallel.launch import all_ranks_arrive
from pardas.parallel.random import derive
from pardas.parallel.shares import Shares
from pardas.parallel.team import Team
from pardas.state.description import State

RESTARTS = "restarts"  # the folder of the last analysis's restart files

OnCycle = Callable[[Cycle, dict[str, float]], None]


class Run:
    """An experiment and how far it has come. Every method is collective."""

    def __init__(
        self, experiment: Experiment, folder: Path, team: Team, resume: bool, is_kept: bool = True
    ) -> None:
        """Nothing is written yet, so a start that is refused costs no results.

        A folder that is not kept gets the results alone, from rank 0 alone.
        """
        self._is_kept = is_kept
        self._experiment, self._folder, self._team = experiment, folder, team
        self._layout = results_layout(experiment, team)
        self._shares = Shares(experiment.start.state.width, team)
        settings, measurements = experiment.settings, experiment.measurements
        header = resume_point(experiment, folder, team) if resume else None
        if header is None:
            self.summary = Summary(burn_in=experiment.burn_in)
            self._members = experiment.start.draw(
                experiment.size, derive(settings.seed, "start"), team
            )
        else:
            self.summary = Summary.restored(header.summary)
            self._members, measurements.truth = read_members(folder, experiment.start.state, team)
            has_run = bool(measurements.times[self.done - 1] > measurements.start_time)
            require_stored_kept(experiment, folder, self._members.kept, has_run)
            if isinstance(measurements, Twin):
                measurements.kept = read_kept(folder, "truth", team, 1)
                require_stored_kept(experiment, folder, measurements.kept, has_run)
        self._truth, self._checkpointed = measurements.truth, self.done
        self._truths_kept: Kept | None = None  # the twin's own may be a cycle ahead
        self._checksum = self._streamed_checksum = header.observations if header else 0
        self._smoothing = None
        if settings.smoother is not None:
            smoothing = Smoothing(experiment, self._shares, self.summary, self._without_outputs)
            self._smoothing, self._members = smoothing, smoothing.with_queue(self._members)

    @property
    def done(self) -> int:
        return self.summary.cycles

    @property
    def is_finished(self) -> bool:
        return self.done == len(self._layout.times)

    @property
    def is_saved(self) -> bool:
        """Whether every finished cycle is in the checkpoint. Local work."""
        return self.done == self._checkpointed

    def proceed(self, on_cycle: OnCycle, request: StopRequest) -> None:
        """To the end, or to the end of the cycle in which a stop is requested."""
        schedule = Schedule(self._experiment.settings.output.checkpoint_every, request, self._team)
        restarts = self._experiment.restarts if self._is_kept else None
        with ResultsWriter(
            self._folder, self._layout, self._shares, self.done, self._is_kept
        ) as results:
            if restarts and not self.done:
                self._team.on_root(lambda: restarts.remove_all(self._folder / RESTARTS))
            if self.done:
                self._recount_untimely(results)
            if self._smoothing:
                self._smoothing.open(results, self._layout)
            if self.is_finished:  # the file may have been laid out for more cycles
                results.write_members(self._stored_members())
            upcoming, stop = self._cycles(results), False
            while not (stop or self.is_finished):
                # A signal may also have ended a model's programs. That cycle is then done again.
                try:
                    cycle = next(upcoming)
                except RunError:
                    # On the team's communicator, a rank that is leaving cannot pass for one here.
                    if not all_ranks_arrive(patience=10, comm=self._team.comm):
                        raise
                    if schedule.poll(self.done)[1]:
                        break
                    with suppress(RunError):
                        self._checkpoint(results)
                    raise
                if cycle.replaced and schedule.poll(self.done)[1]:
                    break
                on_cycle(cycle, self._store(cycle, results))
                del cycle  # its statistics need not be held beside the next ones
                due, stop = schedule.poll(self.done)
                if due:
                    with schedule.writing():
                        self._checkpoint(results)
                    stop = schedule.poll(self.done)[1]  # a signal meanwhile costs no further cycle
            del upcoming  # which holds the last cycle's statistics
            if self._smoothing and self.is_finished:
                self._smoothing.finish(self._members)
            self._checkpoint(results)
            if self.is_finished:
                if restarts:
                    restarts.write_all(self._for_files(), self._folder / RESTARTS)
                self._look_ahead(results)
        if self._experiment.analysis_only and self._is_kept:
            _write_back(self._experiment, self._for_files(), self._folder)
        self.summary.parameters = parameter_moments(self._experiment, self._members)

    def _recount_untimely(self, results: ResultsWriter) -> None:
        """The first cycle counts all data at other times, which new rows or `until` may change."""
        name, counts = "observations_untimely", self._experiment.measurements.dropped
        self.summary.totals[name] = int(np.sum(counts.get("untimely", 0)))
        if "untimely" in counts:
            results.write_numbers(name, slice(self.done), counts["untimely"][: self.done])

    def _look_ahead(self, results: ResultsWriter) -> None:
        experiment, layout = self._experiment, self._layout
        now, seed = float(layout.times[-1]), experiment.settings.seed
        forecaster, members = experiment.forecaster, self._members
        if (increments := experiment.increments) and len(layout.leads):
            # No next analysis is known, so a share is one of the last forecast's length.
            last = now - np.r_[experiment.measurements.start_time, layout.times][-2]
            length = float(last or layout.leads[-1]) if increments.is_share else increments.over
            forecaster, members = increments.begin(forecaster, members, now, now + length)
        ahead = outlook(forecaster, members, now, layout.leads, layout.quantiles, seed)
        for lead, statistics in enumerate(ahead):
            results.write_outlook(lead, statistics)

    def _cycles(self, results: ResultsWriter) -> Iterator[Cycle]:
        experiment, settings = self._experiment, self._experiment.settings
        measurements = experiment.measurements
        state = experiment.start.state
        cells = stored_cells(experiment), CellNumbers(state.variables, state.width)
        collectors: list[Collector] = [
            Verification(self._layout.observations, *cells, has_ages=bool(measurements.window))
        ]
        if len(self._layout.quantiles):
            collectors.append(Quantiles(self._layout.quantiles, self._shares))
        if isinstance(measurements, FileMeasurements) and not self.done:
            collectors.append(FirstMisfits(measurements.feeds))

        def write_forecast(mean: Array, spread: Array) -> None:
            fields = {"forecast_mean": mean, "forecast_spread": spread}
            results.write_fields(0, self._without_outputs(fields))

        loop = Loop(
            forecaster=experiment.forecaster,
            filter=experiment.filter,
            size=experiment.size,
            seed=settings.seed,
            reject_beyond=settings.observations.reject_beyond if settings.twin else None,
            increments=experiment.increments,
            collectors=collectors,
            shares=self._shares,
            # One analysis may fill the memory, so they are not held through it.
            divert_forecast=write_forecast if experiment.analysis_only else None,
        )
        now = float(measurements.times[self.done - 1]) if self.done else measurements.start_time
        return loop.cycles(self._members, self._stream(), now, self.done)

    def _stream(self) -> Iterator[tuple[float, Observations | Upcoming]]:
        experiment, source = self._experiment, self._experiment.measurements
        self._streamed_checksum = self._checksum
        series: Callable[[int], Iterator[tuple[float, Observations | Upcoming]]] = source.stream
        if isinstance(source, Twin):
            series = source.upcoming
        summed = checksummed(experiment, series(self.done), self.done, self._checksum)
        for time, data, checksum in summed:
            self._streamed_checksum = checksum
            yield time, data

    def _store(self, cycle: Cycle, results: ResultsWriter) -> dict[str, float]:
        experiment, every = self._experiment, self._experiment.settings.output.members_every
        self._members, self._truth = cycle.ensemble, experiment.measurements.truth
        if isinstance(experiment.measurements, Twin):
            self._truths_kept = experiment.measurements.kept
        truth = None if self._truth is None else self._shares.from_root(self._truth)
        values = scores(cycle, truth, experiment, self._shares)
        self._checksum = self._streamed_checksum
        self.summary.add(cycle, values)
        fields = self._fields(cycle, truth)
        # Members go first, so that a cycle which counts as done is whole.
        if every and self.done % every == 0:
            results.write_members(self._stored_members(), snapshot=cycle.index // every)
        if self.is_finished:
            results.write_members(self._stored_members())
        results.append(fields, values)
        if self._smoothing:
            self._smoothing.add(self._members, self._truth)
        return values

    def _fields(self, cycle: Cycle, truth: Array | None) -> dict[str, Array]:
        experiment, fields = self._experiment, dict(cycle.collected)
        if self.done % (experiment.settings.output.fields_every or 1) and not self.is_finished:
            return {name: fields[name] for name in self._layout.observed}
        names = ("mean", "spread") if experiment.analysis_only else STATISTICS
        fields |= {name: getattr(cycle, name) for name in names}
        if cycle.time == experiment.measurements.start_time:
            self._without_outputs(fields)
        return fields if truth is None else fields | {"truth": truth}

    def _without_outputs(self, fields: dict[str, Array]) -> dict[str, Array]:
        """At the start, no model has computed its outputs."""
        for part in self._experiment.start.state:
            for name in fields.keys() - {*self._layout.observed} if part.role == "output" else ():
                fields[name][..., self._shares.among(part.entries)] = np.nan
        return fields

    def _stored_members(self) -> Ensemble:
        """The posterior, resampled only if a predictor proposed another number of members."""
        size, seed = self._experiment.size, self._experiment.settings.seed
        if self._members.size == size:
            return self._members
        return self._members.resample(derive(seed, "stored", self.done - 1), size=size)

    def _for_files(self) -> Ensemble:
        """They have no place for weights."""
        members, seed = self._stored_members(), self._experiment.settings.seed
        return members if members.weighting.are_equal else members.resample(derive(seed, "files"))

    def _checkpoint(self, results: ResultsWriter) -> None:
        if self._smoothing:
            self._smoothing.writer.flush()
        if self.done > self._checkpointed and self._is_kept and not self._experiment.analysis_only:
            results.secure()
            resolved = str(self._layout.attributes["experiment"])
            header = Header(self.done, resolved, self._checksum, vars(self.summary))
            members = self._members
            if self._smoothing:
                members = self._smoothing.for_checkpoint(members)
            write_checkpoint(self._folder, header, members, self._truth, self._truths_kept)
            self._checkpointed = self.done


def _write_back(experiment: Experiment, members: Ensemble, folder: Path) -> None:
    assert experiment.files is not None
    in_files, described = experiment.files.in_files, experiment.start.state
    parts = (
        replace(own, bounds=part.bounds) for own, part in zip(in_files, described, strict=True)
    )
    write_members(experiment.files.files, State(parts, in_files.space), members, folder)
