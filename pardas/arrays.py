"""Array types, and the checks that turn users' arguments into them."""

import math
import re
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]


def as_floats(value: Any, name: str) -> Array:
    """`value` as a C-contiguous float64 array, with NaN where it is masked; no needless copy."""
    try:
        array = np.asanyarray(value)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"got {array.dtype}")
        if hasattr(array, "mask") and hasattr(array, "filled"):
            array = array.astype(np.float64).filled(np.nan)
        return np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers ({error})") from None


def non_finite_rows(block: Array) -> Indices:
    """The rows of an (m, n) block that hold NaN or infinity, found without an (m, n) mask."""
    with np.errstate(all="ignore"):
        if np.isfinite(block.sum()):
            return np.empty(0, np.intp)
    return np.flatnonzero(~(np.isfinite(block.min(axis=1)) & np.isfinite(block.max(axis=1))))


def as_share(value: Any) -> float | None:
    """0.15 for "15%"; None for anything else."""
    found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", value) if isinstance(value, str) else None
    return float(found[1]) / 100 if found else None


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view


def require_number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    most: float = math.inf,
) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and value > above and least <= value <= most):
        bounds = {"above": above, "at least": least, "at most": most}
        limits = " and".join(f" {word} {at:g}" for word, at in bounds.items() if math.isfinite(at))
        raise InputError(f"{name} must be a finite number{limits}, not {value!r}")


def require_integer(name: str, value: Any, *, least: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def require_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}")


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}; {suggestion(str(value), choices)}")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    choices = list(known)
    nearest = get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return f"the choices are {', '.join(choices)}" if choices else "there are none to choose from"
