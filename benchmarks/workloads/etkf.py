"""A global ETKF analysis in place, against the one matrix product that it cannot avoid."""

from collections.abc import Callable, Mapping

import numpy as np

from benchmarks.harness import Cases, Figure, Measured, Workload
from pardas import ETKF, Ensemble, Observations
from pardas.parallel.team import Team

MEMBERS, ENTRIES, OBSERVATIONS = 64, 2**20, 2**14
ENSEMBLE_BYTES = 8 * MEMBERS * ENTRIES


def title(scale: int) -> str:
    return f"Global ETKF: n = {scale * ENTRIES:,}, N = {MEMBERS}, p = {scale * OBSERVATIONS:,}"


def cases(team: Team, scale: int) -> Cases:
    held = team.split(MEMBERS).counts[team.rank]
    block = np.random.default_rng([1, team.rank]).standard_normal((held, scale * ENTRIES))
    prior = Ensemble.from_local(block)
    rng = np.random.default_rng(0)
    observed = np.arange(0, scale * ENTRIES, ENTRIES // OBSERVATIONS)
    data = Observations(rng.standard_normal(len(observed)), observed, error_std=1.0)
    timed: dict[str, Callable[[], object]] = {
        "analysis": lambda: ETKF().analyse(prior, data, overwrite=True)
    }
    if team.size == 1:
        # The result is allocated once, so that page faults do not pad the baseline.
        transform, result = rng.standard_normal((MEMBERS, MEMBERS)), np.empty(block.shape)
        timed["product"] = lambda: np.matmul(transform, block, out=result)
    return timed


def figures(on: Mapping[int, Measured], scale: int) -> list[Figure]:
    product, percent = on[1].seconds["product"], scale * ENSEMBLE_BYTES / 100
    return [
        Figure("1 rank / product", on[1].seconds["analysis"] / product, most=1.4),
        Figure("2 ranks / one-rank product", on[2].seconds["analysis"] / product, most=1.25),
        Figure(
            "1 rank / 2 ranks", on[1].seconds["analysis"] / on[2].seconds["analysis"], least=1.4
        ),
        Figure("extra memory, % of the block, 1 rank", on[1].extra_bytes / percent, most=15),
        Figure("extra memory, % of the block, 2 ranks", 2 * on[2].extra_bytes / percent, most=15),
    ]


WORKLOAD = Workload(title, cases, figures, large_bytes=23 * ENSEMBLE_BYTES)
