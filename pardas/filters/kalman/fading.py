"""Inflation by a local filter, which fades where observations reach little."""

from collections.abc import Iterable

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.parallel.transpose import Round, Transposer

# Rounds of a transpose, each with the share of the inflation that this rank's entries get. An
# entry is in at most one, and all ranks go through them together.
Fading = Iterable[tuple[Round, Array]]


def inflate_fading(
    posterior: Ensemble, fading: Fading, excess: float, limits: tuple[Indices, Array]
) -> None:
    """Anomalies times 1 + excess × share, in place; `limits` are sorted entries and their most."""
    if posterior.weighting.collapsed:
        return
    transposer, (limited, most) = Transposer(posterior.team, posterior.partition), limits
    for deal, shares in fading:
        tile, gains = transposer.to_state(posterior.local, deal), excess * shares
        if len(limited):
            entries = np.r_[deal[posterior.team.rank]]
            at = np.searchsorted(limited, entries).clip(max=len(limited) - 1)
            gains = np.minimum(gains, np.where(limited[at] == entries, most[at] - 1, np.inf))
        anomalies = tile - tile[posterior.weighting.heaviest]
        anomalies -= posterior.weights @ anomalies
        anomalies *= gains
        tile += anomalies
        transposer.to_members(tile, deal, posterior.local)
