"""One entry of [variables] or [parameters]: what it is, and where it starts."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pardas.arrays import (
    Array,
    as_floats,
    as_share,
    require_choice,
    require_flag,
    require_number,
    suggestion,
)
from pardas.errors import InputError
from pardas.state import transforms
from pardas.state.description import Noise, Variable

SHARED_KEYS = ("mean", "std", "min", "max", "period", "transform", "noise_std", "units")
_IMPLIED = {"normal": None, "lognormal": "log", "uniform": "logit"}


@dataclass(frozen=True)
class Prior:
    mean: Any = None  # a number, or for a variable one for each cell
    std: Any = None
    min: float = -math.inf
    max: float = math.inf
    period: float | None = None
    transform: str | None = None
    noise_std: float | str = 0.0
    units: str = ""
    distribution: str = "normal"
    output: bool = False
    shape: Any = None
    spacing: Any = None
    periodic: Any = None
    levels: Any = None
    logarithmic: bool | None = None
    field: Any = None  # a table as it is read, and then a RandomField whose variance is 1

    @staticmethod
    def read(name: str, given: Any, keys: Collection[str]) -> "Prior":
        if not name.isidentifier():
            raise InputError("a name has only letters, digits and underscores")
        if not isinstance(given, dict):
            raise InputError("must be a table such as { mean = 0.1, std = 0.05 }")
        for key, value in given.items():
            if key not in keys:
                raise InputError(f"unknown key {key!r}; {suggestion(key, keys)}")
            _check(key, value)
        prior = Prior(**given)
        if prior.min >= prior.max:
            raise InputError(f"min = {prior.min:g} must be below max = {prior.max:g}")
        if prior.distribution == "lognormal" and "min" not in given:
            prior = replace(prior, min=0.0)
        return replace(prior, transform=prior.transform or _IMPLIED[prior.distribution])

    def describing(self, variable: Variable) -> Variable:
        """With what this adds to what a model or a file says of it."""
        low, high = max(variable.bounds[0], self.min), min(variable.bounds[1], self.max)
        if self.transform == "log" and low == -math.inf:
            low = 0.0
        if low > high:
            raise InputError(f"min and max leave no value within its own bounds, {variable.bounds}")
        if self.transform == "logit" and not math.isfinite(high - low):
            raise InputError(
                f"{'uniform' if self.distribution == 'uniform' else 'logit'} needs both min and max"
            )
        if self.period and (self.transform or (high < math.inf and high - low != self.period)):
            raise InputError("period goes with no transform, and with no max but min + period")
        for mean in np.ravel([] if self.mean is None or self.period else self.mean):
            require_number("mean", mean.item(), least=low, most=high)
        share = as_share(self.noise_std)
        noise = Noise(float(self.noise_std)) if share is None else Noise(share, "value")
        return replace(
            variable,
            bounds=(low, high),
            period=self.period,
            transform=self.transform,
            noise=noise if noise.std else None,
            units=self.units or variable.units,
            role="output" if self.output else variable.role,
        )

    def values(self, normal: Array) -> Array:
        """Those of the same quantiles as these standard normal numbers, before any clipping."""
        if self.distribution == "uniform":
            from scipy.special import ndtr

            return self.min + (self.max - self.min) * ndtr(normal)
        mean, std = (np.ravel(0.0 if given is None else given) for given in (self.mean, self.std))
        if self.distribution == "normal":
            return mean + std * normal
        variance = np.log1p((std / (mean - self.min)) ** 2)
        return self.min + (mean - self.min) * np.exp(np.sqrt(variance) * normal - variance / 2)


def _check(key: str, value: Any) -> None:
    if key in ("mean", "std") and isinstance(value, list):
        for number in as_floats(value, key).reshape(-1):
            _check(key, number)
    elif key in ("mean", "std", "min", "max"):
        require_number(key, value, least=0 if key == "std" else -math.inf)
    elif key == "noise_std" and as_share(value) is None:
        if isinstance(value, str):
            raise InputError(f'noise_std must be a number, or a share such as "10%", not {value!r}')
        require_number(key, value, least=0)
    elif key == "levels" and not (isinstance(value, list) and value):
        raise InputError(f"levels must list their heights, as in [5, 15, 30], not be {value!r}")
    elif key == "field" and not isinstance(value, dict):
        raise InputError('field must be a table such as { basis = "cosine", decay = 2 }')
    elif key == "period":
        require_number(key, value, above=0)
    elif key in ("transform", "distribution"):
        require_choice(key, value, transforms.TRANSFORMS if key == "transform" else _IMPLIED)
    elif key in ("output", "logarithmic"):
        require_flag(key, value)
    elif key == "units" and not isinstance(value, str):
        raise InputError(f"units must be text in quotes, not {value!r}")
