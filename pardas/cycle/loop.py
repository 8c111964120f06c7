"""The one forecast-analysis loop."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from time import perf_counter

from pardas.arrays import Array, require_choice, require_integer, require_number
from pardas.cycle.forecast import Forecaster
from pardas.cycle.verification import verify, without_outliers
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.filters.base import Filter
from pardas.models.base import Model
from pardas.models.function import Step, as_model
from pardas.observations.observations import Observations
from pardas.parallel.random import derive

_NOT_PAIRS = "observations must be (time, pardas.Observations) pairs, not {}"


@dataclass(frozen=True, eq=False)
class Cycle:
    """One observation time. The statistics and `ensemble` are those before any resampling."""

    index: int
    time: float
    data: Observations
    forecast_mean: Array
    forecast_spread: Array
    mean: Array
    spread: Array
    ensemble: Ensemble
    replaced: int
    forecast_seconds: float
    analysis_seconds: float
    rejected: int
    verification: Mapping[str, Array]  # of a run that stores results

    @property
    def ess(self) -> float:
        return self.ensemble.ess

    @property
    def log_likelihood(self) -> float:
        """log p(these data | the earlier ones)."""
        return float(self.ensemble.diagnostics["log_likelihood"])


def assimilate(
    model: Model | Step,
    ensemble: Ensemble,
    observations: Iterable[tuple[float, Observations]],
    filter: Filter,
    *,
    start_time: float = 0.0,
    seed: int = 0,
    on_failure: str = "stop",
    reject_beyond: float | None = None,
) -> Iterator[Cycle]:
    """Forecast to each (time, data) in turn and analyse there. Times must not go back.

    `ensemble` holds the members at `start_time`. It is left untouched, as is each cycle's.
    Observations more than `reject_beyond` standard deviations from the forecast are left out.
    """
    require_number("start_time", start_time)
    require_integer("seed", seed, least=0)
    require_choice("on_failure", on_failure, ("stop", "replace"))
    if reject_beyond is not None:
        require_number("reject_beyond", reject_beyond, above=0)
    if not isinstance(filter, Filter):
        raise InputError(f"filter must be a filter such as pardas.ETKF(), not {filter!r}")
    if not isinstance(ensemble, Ensemble):
        raise InputError(f"ensemble must be a pardas.Ensemble, not {type(ensemble).__name__}")
    if not isinstance(observations, Iterable):
        raise InputError(_NOT_PAIRS.format(type(observations).__name__))
    filter.check(ensemble.size)
    forecaster = Forecaster(as_model(model), on_failure)
    return cycles(
        forecaster, ensemble, observations, filter, start_time, seed, ensemble.size, reject_beyond
    )


def cycles(
    forecaster: Forecaster,
    ensemble: Ensemble,
    observations: Iterable[tuple[float, Observations]],
    filter: Filter,
    now: float,
    seed: int,
    size: int,
    reject_beyond: float | None,
    verified: int = 0,
    done: int = 0,
) -> Iterator[Cycle]:
    """The loop behind `assimilate`, which also scores up to `verified` observations a cycle.

    After `done` cycles, `ensemble` is the last one's posterior.
    """
    for index, pair in enumerate(observations, done):
        match pair:
            case (time, Observations() as data):
                pass
            case _:
                raise InputError(_NOT_PAIRS.format(f"{pair!r:.60} in cycle {index}"))
        require_number(f"the time of cycle {index}", time, least=now)
        time = float(time)
        cycle_seed = derive(seed, "cycle", index)
        started = perf_counter()
        if index:
            ensemble = filter.renew(ensemble, cycle_seed)
        if ensemble.size != size:  # a predictor proposed more members, or fewer
            ensemble = ensemble.resample(derive(cycle_seed, "size"), size=size)
        ensemble, analysis = filter.forecast(ensemble, forecaster, now, time, data, cycle_seed)
        forecast_seconds = perf_counter() - started
        replaced = int(ensemble.diagnostics["replaced"])
        before, given = ensemble.moments(), len(data)
        if reject_beyond is not None:
            data = without_outliers(ensemble, data, reject_beyond)
        verification = verify(ensemble, data, verified, cycle_seed)
        started = perf_counter()
        ensemble = analysis.analyse(ensemble, data, seed=cycle_seed, overwrite=True)
        analysis_seconds = perf_counter() - started
        now = time
        after = ensemble.moments()
        yield Cycle(
            index,
            now,
            data,
            *before,
            *after,
            ensemble,
            replaced,
            forecast_seconds,
            analysis_seconds,
            given - len(data),
            verification,
        )
