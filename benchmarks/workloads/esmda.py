"""One step of ES-MDA, beside that of iterative_ensemble_smoother with the same perturbations."""

from collections.abc import Mapping

import numpy as np

from benchmarks.harness import Cases, Figure, Measured, Workload
from pardas import ESMDA, Ensemble, Observations
from pardas.arrays import Array
from pardas.parallel.team import Team

ENTRIES, MEMBERS, OBSERVATIONS, STEPS, ERROR = 10**6, 100, 10**4, 4, 0.5


def title(scale: int) -> str:
    return f"ES-MDA step: n = {ENTRIES:,}, N = {MEMBERS}, p = {OBSERVATIONS:,}"


def cases(team: Team, scale: int) -> Cases:
    from iterative_ensemble_smoother import ESMDA as Peer

    rng = np.random.default_rng(0)
    prior = Ensemble.from_local(rng.standard_normal((MEMBERS, ENTRIES)))
    predicted = prior.local[:, :: ENTRIES // OBSERVATIONS].copy()
    data = Observations(rng.standard_normal(OBSERVATIONS), None, ERROR)
    noise = ERROR * prior.random(0, "perturb").normal(OBSERVATIONS)
    # The peer has a column for each member.
    theirs, responses, perturbations = (
        np.ascontiguousarray(rows.T)
        for rows in (prior.local, predicted, noise - noise.mean(axis=0))
    )

    def ours() -> Array:
        return ESMDA(steps=STEPS)._update(prior, predicted, data, 0).local

    def peer() -> Array:
        smoother = Peer(data.errors.std**2, data.values, alpha=STEPS)
        smoother.prepare_assimilation(
            Y=responses, truncation=1.0, observation_perturbations=perturbations
        )
        return np.asarray(smoother.assimilate_batch(X=theirs, overwrite=True)).T

    if (difference := np.abs(ours()[:, ::97] - peer()[:, ::97]).max()) > 1e-8:
        raise AssertionError(f"the members differ from the peer's by {difference:.1e}")
    return {"pardas": ours, "peer": peer}


def figures(on: Mapping[int, Measured], scale: int) -> list[Figure]:
    return [Figure("peer / pardas", on[1].seconds["peer"] / on[1].seconds["pardas"], least=2)]


WORKLOAD = Workload(title, cases, figures, ranks=(1,), needs=("iterative_ensemble_smoother",))
