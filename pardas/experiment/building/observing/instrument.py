"""What [observations] says of how values come from the state: the operator and the likelihood."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices, require_choice
from pardas.errors import InputError, RunError, warn
from pardas.experiment.building.observing.error_sizes import ErrorSizes
from pardas.experiment.settings import user_code
from pardas.experiment.settings.schema import ObservationsTable
from pardas.experiment.settings.source import Source
from pardas.observations.counts import Counts
from pardas.observations.likelihoods import COUNTED, GAUSSIAN, as_likelihood
from pardas.observations.observations import Observations
from pardas.observations.operators import (
    FunctionOperator,
    IndexOperator,
    MatrixOperator,
    Operator,
    TransformedOperator,
    output_count,
)
from pardas.observations.reach import Reach


def _log_abs(values: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(np.abs(values))


TRANSFORMS = {"identity": None, "log-abs": _log_abs}


@dataclass(frozen=True)
class Instrument:
    """Tables and twins choose among `count` quantities: state entries, or an operator's outputs."""

    count: int
    quantities: str  # what to call them in a message
    operator: Operator  # one that takes entries stands for its kind, and lists none
    likelihood: Any
    degrees_of_freedom: float | None
    dispersion: float | None = None
    reach: Reach = field(default_factory=Reach)

    @property
    def is_function(self) -> bool:
        return isinstance(self.operator, FunctionOperator)

    @property
    def has_counts(self) -> bool:
        return self.likelihood in COUNTED

    @property
    def is_direct(self) -> bool:
        """Whether it observes state values, and so in their units."""
        return isinstance(self.operator, IndexOperator)

    def chosen(self, chosen: Any) -> Operator:
        """`chosen` numbers the quantities, or is a sparse matrix that interpolates the state."""
        if isinstance(self.operator, FunctionOperator):
            return self.operator.select(chosen)
        linear = IndexOperator(chosen) if chosen.ndim == 1 else MatrixOperator(chosen)
        if isinstance(self.operator, TransformedOperator):
            return TransformedOperator(linear, self.operator.transform)
        return linear

    def observations(
        self, values: Array, chosen: Any, error_std: Array, coordinates: Array | None = None
    ) -> Observations:
        data = Observations(
            values,
            self.chosen(chosen),
            None if self.has_counts else error_std,
            coordinates=coordinates,
            likelihood=self.likelihood,
            degrees_of_freedom=self.degrees_of_freedom,
            dispersion=self.dispersion,
        )
        return data.reaching(**vars(self.reach)) if self.reach.keys else data

    def simulator(
        self, entries: Indices, sizes: ErrorSizes | None
    ) -> Callable[[Array, np.random.Generator], Observations]:
        """What adds errors to the exact values of some quantities.

        Nothing can be drawn from a user's likelihood, so its errors are Gaussian.
        """
        likelihood = as_likelihood(self.likelihood, self.degrees_of_freedom, self.dispersion)
        alike = None  # with fixed errors, only the values differ between times
        if sizes is not None and not sizes.shares.any() and (fixed := sizes.at(sizes.shares)).all():
            alike = self.observations(np.zeros(len(entries)), entries, fixed)

        def simulate(exact: Array, rng: np.random.Generator) -> Observations:
            # A NaN would pass for a missing value.
            for at in (~np.isfinite(exact)).nonzero()[0][:1]:
                raise RunError(
                    f"the operator gives {exact[at]} for observation {at} of the twin's truth"
                )
            if sizes is None:
                assert isinstance(likelihood, Counts)
                errors = likelihood.errors(exact, exact, rng.standard_normal(len(entries)))
                return self.observations(np.rint(exact + errors), entries, exact)
            errors = (GAUSSIAN if callable(likelihood) else likelihood).draw(rng, len(entries))
            if alike is not None:
                data = copy(alike)
                data.values = exact + fixed * errors
                return data
            values = exact + sizes.at(exact) * errors
            if not (std := sizes.at(values)).all():
                raise InputError("a share of 0 is no error at all; set observations.error_floor")
            return self.observations(values, entries, std)

        return simulate


def build_instrument(source: Source, table: ObservationsTable, state: Array) -> Instrument:
    """`state` is any state, without estimated parameters; a user's operator is tried on it."""
    if table.likelihood in COUNTED:
        if table.superob:
            raise source.error("observations.superob", "is not for counts, as a mean is no count")
        for key in sorted(table.model_fields_set & {"error_std", "error_floor"}):
            warn(f"observations.{key} is not used, as the error of a count follows from its mean")
    elif table.error_std is None and "twin" in source.values:
        raise source.error("observations.error_std", "this key is required, but missing")
    count, quantities = len(state), "the state's entries"
    linear = IndexOperator(np.empty(0, np.intp))
    operator: Operator = linear
    with source.at("observations.operator"):
        if ":" in table.operator:
            function = _function(source, "observations.operator", table.operator)
            count, quantities = output_count(function, state), "the operator's outputs"
            operator = FunctionOperator(
                lambda block: function(block[:, : len(state)]), count, np.arange(count)
            )
        else:
            require_choice("operator", table.operator, TRANSFORMS)
            if transform := TRANSFORMS[table.operator]:
                operator = TransformedOperator(linear, transform)
    likelihood: Any = table.likelihood
    if ":" in table.likelihood:
        with source.at("observations.likelihood"):
            likelihood = _function(source, "observations.likelihood", table.likelihood)
    with source.at("observations"):
        as_likelihood(likelihood, table.degrees_of_freedom, table.dispersion)
    reach = Reach.of(table.radius, table.vertical_radius, table.updates)
    return Instrument(
        count, quantities, operator, likelihood, table.degrees_of_freedom, table.dispersion, reach
    )


def _function(source: Source, key: str, reference: str) -> Any:
    found = user_code.load(source, key, reference)
    if not callable(found):
        raise InputError(f"{reference} is not a function")
    return found
