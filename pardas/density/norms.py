"""Members in the coordinates in which their norm is Euclidean."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array, as_floats, non_finite_rows, read_only
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError, RunError, describe
from pardas.fields.norms import ScaledNorm

# From an (m, n) block of members to their (m, c) coordinates.
Norm = Callable[[Array], ArrayLike]


def in_coordinates(
    forecast: Ensemble, proposal: Ensemble, norm: Norm | None
) -> tuple[Ensemble, Ensemble]:
    """Both ensembles in the norm's coordinates, in a unit in which squares are representable."""
    team, blocks = proposal.team, [forecast.local, proposal.local]
    if isinstance(norm, ScaledNorm):
        norm = norm.fitted(forecast)
    if norm is not None:
        with team.together():
            blocks = [_apply(norm, forecast, "forecast"), _apply(norm, proposal, "proposal")]
        widths = [block.shape[1] for block in blocks if len(block)]
        extremes = np.array([max(widths, default=0), -min(widths, default=np.inf)])
        most, negated_fewest = team.max(extremes)
        if most != -negated_fewest:
            raise InputError(
                f"the norm returned {-negated_fewest:.0f} coordinates for some members and "
                f"{most:.0f} for others"
            )
        blocks = [block.reshape(len(block), int(most)) for block in blocks]
    extent = team.max(max(max(block.max(initial=0), -block.min(initial=0)) for block in blocks))
    if not 1e-100 < extent < 1e100:
        # A power of two changes no digit, so ties stay ties.
        blocks = [np.ldexp(block, -np.frexp(extent)[1]) for block in blocks]
    return forecast.with_local(blocks[0]), proposal.with_local(blocks[1])


def _apply(norm: Norm, ensemble: Ensemble, role: str) -> Array:
    held = len(ensemble.local)
    if held == 0:
        return np.empty((0, 0))
    try:
        returned = norm(read_only(ensemble.local))
    except InputError:
        raise
    except Exception as error:
        raise RunError(f"the norm raised {describe(error)}") from error
    # A copy, since the function may fill the same array again for the other ensemble.
    block = as_floats(returned, "the norm's result").copy()
    block = block[:, None] if block.shape == (held,) else block
    if block.ndim != 2 or len(block) != held or block.size == 0:
        raise InputError(
            f"the norm returned shape {block.shape} for {held} members; it must return one row "
            "of coordinates for each"
        )
    for row in non_finite_rows(block)[:1]:
        raise RunError(f"the norm is not finite for {role} member {ensemble.rows.start + row}")
    return block
