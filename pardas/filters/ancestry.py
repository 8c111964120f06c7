"""The guard by which each member that a filter returns has its ancestor's kept state."""

import hashlib

import numpy as np

from pardas.ensemble.ensemble import Ensemble
from pardas.errors import RunError

LOST = (
    "has lost the state that the model keeps for each member; make the members from the given "
    "ones, by with_local, with_log_weights, take or resample"
)


def marks_of(members: Ensemble) -> list[bytes]:
    """Collective. What tells all members apart, if they have kept state."""
    if members.kept is None:
        return []
    rows = map(np.ascontiguousarray, members.local)
    own = [hashlib.blake2b(row.data, digest_size=16).digest() for row in rows]
    return [mark for part in members.team.collect(own) for mark in part]


def descended(
    prior: Ensemble, found: Ensemble, name: str, marks: list[bytes] | None = None
) -> Ensemble:
    """Collective. What `name` made of the prior, whose `marks` are given if it may have changed.

    Members that were resampled by hand are known for being exact copies, all of them.
    """
    if prior.kept is None or (found is prior and marks is None):
        return found
    if found.kept is None or found.kept is prior.kept:
        before, after = marks or marks_of(prior), marks_of(found.changed(kept=prior.kept))
        numbers = {mark: at for at, mark in enumerate(before)}
        if all(mark in numbers for mark in after):
            sources = [
                at if [mark] == before[at : at + 1] else numbers[mark]
                for at, mark in enumerate(after)
            ]
            found = found.changed(kept=prior.kept.taken(np.array(sources, np.intp)))
    return require_kept(prior, found, name)


def require_kept(prior: Ensemble, found: Ensemble, name: str) -> Ensemble:
    if prior.kept is not None and (found.kept is None or found.kept.size != found.size):
        raise RunError(f"{name} {LOST}")
    return found
