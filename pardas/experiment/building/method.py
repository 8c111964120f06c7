"""Which of [filter] and [calibration] an experiment uses. One file may hold both."""

from pardas.cycle.calibration import ESMDA
from pardas.errors import InputError
from pardas.experiment.settings.schema import Settings
from pardas.experiment.settings.source import Source
from pardas.observations.reach import Reach
from pardas.state.description import State


def means_calibration(source: Source) -> bool:
    """Where no command says which is meant."""
    is_asked = any(key.partition(".")[0] == "calibration" for key in source.overridden)
    return "calibration" in source.values and (is_asked or "filter" not in source.values)


def choose_method(source: Source, calibrates: bool) -> None:
    """Take out the tables that are not used."""
    values = source.values
    if not calibrates:
        if "calibration" in values and "filter" not in values:
            cause = "this table is required, but missing; [calibration] is for `pardas calibrate`"
            raise source.error("filter", cause)
        if values.pop("calibration", None) is not None:
            source.notes.append("[calibration] is for `pardas calibrate`, and is not used here")
        return
    if "calibration" not in values:
        source.notes.append("There is no [calibration] table, so its defaults are used")
    for table in ("filter", "smoother"):
        if values.pop(table, None) is not None:
            source.notes.append(f"[{table}] is for `pardas run`, and is not used here")
    values.setdefault("calibration", {})
    values["filter"] = {"name": "enkf"}  # which each step applies


def is_static(settings: Settings, state: State) -> bool:
    """Whether outputs follow from parameters and time alone, and so exist at the start."""
    has_state = any(part.role == "state" for part in state)
    return settings.calibration is not None and settings.forcing is None and not has_state


def require_radius(settings: Settings, reach: Reach) -> None:
    """The EnKF would refuse too, but name filters that a calibration cannot take."""
    assert settings.calibration is not None
    if reach.keys and settings.calibration.radius is None:
        raise InputError(
            f"a source can set its own {' and '.join(reach.keys)} only with localization by "
            "distance; give calibration.radius"
        )


def build_method(source: Source, settings: Settings, members: int) -> ESMDA:
    assert settings.calibration is not None
    with source.at("calibration"):
        method = ESMDA(**settings.calibration.model_dump(exclude_none=True))
    with source.at("ensemble.file" if settings.ensemble.file else "ensemble.size"):
        method._check(members)
    return method
