"""From what a user wrote to an `Experiment`, part by part."""

from dataclasses import replace
from typing import Any

import numpy as np

from pardas.arrays import Array, require_choice
from pardas.cycle.forecast import require_crews
from pardas.cycle.increments import Increments
from pardas.cycle.smoother import check_filter
from pardas.cycle.twin import Twin
from pardas.cycle.windows import require_windows
from pardas.errors import warn
from pardas.experiment.building.components import build_filter, build_model, ranks_per_member
from pardas.experiment.building.field_tables import FieldTables, read_bases
from pardas.experiment.building.forcing import build_forcing
from pardas.experiment.building.increments import take_increment_keys
from pardas.experiment.building.initial import Start, initial_distribution
from pardas.experiment.building.member_files import described, file_start
from pardas.experiment.building.memory import require_memory, require_memory_for_lag
from pardas.experiment.building.method import build_method, choose_method, require_radius
from pardas.experiment.building.observing.feed import Feed
from pardas.experiment.building.observing.instrument import build_instrument
from pardas.experiment.building.observing.measurements import FileMeasurements, Measurements
from pardas.experiment.building.observing.timeline import Timeline
from pardas.experiment.building.parameters import read_parameters
from pardas.experiment.building.posterior import posterior_start
from pardas.experiment.building.restarts import prepared, with_restarts
from pardas.experiment.building.twin import build_twin
from pardas.experiment.building.variables import Variables
from pardas.experiment.experiment import Experiment
from pardas.experiment.settings.reading import Given, Overrides, read_source
from pardas.experiment.settings.schema import EnsembleTable, Settings
from pardas.experiment.settings.source import Source
from pardas.experiment.settings.validation import validated
from pardas.filters.base import Filter
from pardas.filters.corrected.nudging import NudgingSIS
from pardas.filters.iterative.ienks import IEnKS
from pardas.io.cf.times import Times
from pardas.models.base import Model
from pardas.parallel.random import MemberRandom
from pardas.parallel.team import Team
from pardas.state.description import State
from pardas.state.places import Grid

MOST_LEADS = 100_000


def load_experiment(
    experiment: Given, overrides: Overrides, team: Team, analysis_only: bool = False
) -> Experiment:
    return build_experiment(read_source(experiment, overrides, team), team, analysis_only)


def build_experiment(
    source: Source,
    team: Team,
    analysis_only: bool,
    began: Any = None,
    resumes: bool = False,
    calibrates: bool = False,
) -> Experiment:
    """Only rank 0 reads the experiment's files, the model's code and the members aside.

    `began` is the date from which a run that is being resumed started.
    """
    choose_method(source, calibrates)
    bases = team.large_from_root(lambda: read_bases(source, source.values))
    with team.together():
        sources = _sources(source, analysis_only)
        settings = sources[0][1]
        parameters = read_parameters(source, settings.parameters, bases)
        variables = Variables.read(source, settings.variables)
        model: Model = _NoModel()
        if settings.model is not None:
            model = prepared(
                source, settings, build_model(source, settings.model, parameters.means)
            )
            with source.at("model"):
                require_crews(model, ranks_per_member(settings.model, model), team.size)
    initial: Start
    truth: Start
    if settings.ensemble.file is None:
        with team.together():
            initial = initial_distribution(
                source, settings.ensemble, model, variables, bases, team.size
            )
        files, size, truth = None, settings.ensemble.size or 0, initial
    else:
        prefer_grid = _needs_grid(settings)
        files = file_start(source, settings, model, prefer_grid, team, resumes)
        with team.together():
            initial = described(files, model, variables)
            truth = described(files.of_truth(), model, variables) if settings.twin else initial
        model = with_restarts(source, model, files, initial.state, team)
        size = len(files.files.members)
    with team.together():
        with source.at("parameters"):
            estimating, start = parameters.join(model, initial)
        tables = FieldTables(source, start.state.space or Grid(start.state.width), bases)
        over, steps = take_increment_keys(source, keys := settings.filter.model_dump())
        filter = build_filter(source, keys, tables)
        increments = _increments(over, steps, filter, source, settings, start.state)
        if calibrates:
            filter = build_method(source, settings, size)._enkf()
        elif parameters.has_fields:
            with source.at("ensemble.size"):
                require_memory(size, start.state.width, team.size, is_twin=bool(settings.twin))
        with source.at("ensemble.file" if files else "ensemble.size"):
            filter.check(size)
        if settings.smoother is not None:
            with source.at("smoother"):
                check_filter(filter)
        if isinstance(filter, NudgingSIS):
            filter = _suited(filter, source, settings, start.state)
        if copies := 3 * bool(increments):  # the forecast, the increments, and the start
            with source.at("filter.increment_over"):
                require_memory(size, start.state.width, team.size, copies=copies)
        if isinstance(filter, IEnKS):
            noises = [part.noise for part in start.state] + [getattr(model, "noise_std", 0)]
            is_noisy = any(noises) or bool(settings.forcing and settings.forcing.noise)
            copies = filter.copies(is_noisy)
            with source.at("filter.lag" if filter.lag > 1 else "filter.name"):
                require_memory(size, start.state.width, team.size, copies=copies)
        feeds = [
            Feed(view, own, build_instrument(view, own.observations, initial.mean), start.state)
            for view, own in sources
        ]
        for feed in feeds:
            with feed.source.at("observations"):
                if calibrates:
                    require_radius(settings, feed.instrument.reach)
                filter.check_reach(feed.instrument.reach, start.state.by_name)
            if feed.keys.window and settings.model is not None:
                with feed.source.at("observations.window"):
                    require_windows(filter)
    measurements: Measurements
    if settings.twin is None:
        date = files.time if files else None
        if date and began is not None and date.moment() != began:
            date = None  # the stored run did not start from it
        measurements = FileMeasurements(feeds, date, team)
    else:
        measurements = build_twin(source, settings, model, truth, parameters, feeds, team)
    if (posterior := settings.ensemble.posterior) is not None:
        if analysis_only:
            raise source.error("ensemble.posterior", "needs a model; use `pardas run`")
        start = posterior_start(source, posterior, start, size, measurements, team, files)
    leads, forcing = _leads(source, settings, measurements.times), None
    if settings.forcing is not None:
        timeline = getattr(
            measurements,
            "timeline",
            Timeline(Times.of(settings.ensemble.start_time or 0.0), "start_time", True),
        )
        end = measurements.times[-1] + leads.max(initial=0)
        is_open = settings.twin is not None and settings.ensemble.start_time is None
        date = files.time if files and is_open else None
        forcing = build_forcing(source, settings, estimating, timeline, end, team, date)
        if isinstance(measurements, Twin):
            measurements.drive(forcing, settings.twin is not None and settings.twin.truth_noise)
    for name in settings.output.variables or ():
        with source.at("output.variables"):
            require_choice("variable", name, start.state.by_name)
    experiment = Experiment(
        source,
        settings,
        estimating,
        filter,
        start,
        measurements,
        size,
        files,
        forcing,
        leads,
        increments,
    )
    if settings.smoother is not None:
        with team.together(), source.at("smoother.lag"):
            lag = min(experiment.lag, len(measurements.times) - 1)
            require_memory_for_lag(lag, size, start.state, team.size, bool(settings.twin), copies)
    return experiment


def _increments(
    over: Any, steps: Any, filter: Filter, source: Source, settings: Settings, state: State
) -> Increments | None:
    if settings.model is None and over is not None:
        source.notes.append("`pardas analyse` makes no forecast, so increment_over is not used")
        return None
    with source.at("filter.increment_over"):
        if increments := Increments.of(over, steps, filter):
            increments.check(state)
    return increments


def _suited(filter: NudgingSIS, source: Source, settings: Settings, state: State) -> NudgingSIS:
    """In steps, an output would be of the last step alone, and most would get no forcing."""
    if any(part.period for part in state):
        raise source.error("filter.name", "it would nudge an angle the long way round")
    if settings.forcing is None and all(part.role != "output" for part in state):
        return filter
    if "steps" not in (settings.filter.model_extra or {}):
        source.notes.append("the model has forcing or outputs, so filter.steps is 1")
        return replace(filter, steps=1)
    if filter.steps > 1:
        warn(
            f"nudging calls the model {filter.steps} times in each forecast, so outputs are those "
            "of the last call, and a call may get no row of forcing; filter.steps = 1 avoids both"
        )
    return filter


def _leads(source: Source, settings: Settings, times: Array) -> Array:
    """By default as far apart as the observations. The last is `length` itself."""
    if settings.forecast is None:
        return np.empty(0)
    length, steps = settings.forecast.length, np.diff(times)
    every = settings.forecast.every or (float(np.median(steps)) if len(steps) else length)
    if length / every > MOST_LEADS:
        raise source.error(
            "forecast.every", f"it must leave at most {MOST_LEADS:,} times in length"
        )
    return np.append(every * np.arange(1, np.ceil(length / every - 1e-9)), length)


def has_no_model(source: Source) -> bool:
    """Whether it can only mean one analysis of member files."""
    members = source.values.get("ensemble")
    return "model" not in source.values and isinstance(members, dict) and "file" in members


def _sources(source: Source, analysis_only: bool) -> list[tuple[Source, Settings]]:
    """The experiment as each source of observations sees it."""
    given = source.values.get("ensemble")
    has_files = isinstance(given, dict) and "file" in given
    if analysis_only:
        # An unknown key may be this one, misspelt.
        if isinstance(given, dict) and given.keys() <= EnsembleTable.model_fields.keys() - {"file"}:
            raise source.error("ensemble.file", "required, as `pardas analyse` reads its members")
        for table in sorted(
            {"parameters", "forcing", "forecast", "smoother"} & source.values.keys()
        ):
            raise source.error(table, "needs a model; use `pardas run`")
        if source.values.pop("model", None) is not None:
            source.notes.append("`pardas analyse` makes no forecast, so [model] is not used")
    sources = [(view, validated(view)) for view in source.each_of("observations")]
    settings = sources[0][1]
    if analysis_only and settings.twin is not None:
        raise source.error("twin", "needs a model; use `pardas run`")
    if settings.twin is not None and settings.twin.truth is not None and not has_files:
        raise source.error("twin.truth", "is for members from files; give ensemble.file")
    if settings.model is None and not analysis_only:
        advice = "; `pardas analyse` needs no model" if has_files else ""
        raise source.error("model", f"this table is required, but missing{advice}")
    return sources


def _needs_grid(settings: Settings) -> bool:
    """Morphing and smooth norms work on a plane, where other filters do better on the sphere."""
    table: Any = settings.filter.model_dump()
    while isinstance(table, dict):
        norm = table.get("norm")
        if table.get("name") == "morphing-enkf" or (isinstance(norm, dict) and "basis" in norm):
            return True
        table = table.get("predictor", table.get("filter"))
    return bool(table == "morphing-enkf")


class _NoModel(Model):
    """For an analysis alone, in which no time passes."""

    def advance(self, block: Array, t0: float, t1: float, rng: MemberRandom) -> Array:
        return block
