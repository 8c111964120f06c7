"""The loop as users call it from Python."""

from collections.abc import Iterable, Iterator
from typing import Any

from pardas.arrays import require_choice, require_integer, require_number
from pardas.cycle.forecast import Forecaster
from pardas.cycle.loop import Cycle, Loop, Series
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.filters.base import Filter
from pardas.models.base import Model
from pardas.models.function import Step, as_model
from pardas.observations.observations import Observations

_NOT_PAIRS = "observations must be (time, pardas.Observations) pairs, not {}"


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
    loop = Loop(
        forecaster=forecaster,
        filter=filter,
        size=ensemble.size,
        seed=seed,
        reject_beyond=reject_beyond,
    )
    return loop.cycles(ensemble, _checked(observations, start_time), start_time)


def _checked(observations: Iterable[Any], now: float) -> Series:
    for index, pair in enumerate(observations):
        match pair:
            case (time, Observations() as data):
                require_number(f"the time of cycle {index}", time, least=now)
                yield (now := float(time)), data
            case _:
                raise InputError(_NOT_PAIRS.format(f"{pair!r:.60} in cycle {index}"))
