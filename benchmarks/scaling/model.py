"""A cycle's cost as a sum of terms that the algorithms imply, for N ≤ p ≤ n.

n counts entries, N members, p observations and P ranks; the fullest rank has m = ⌈N / P⌉ members.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.scaling.measure import Measurement
from benchmarks.scaling.problem import RADIUS, Size
from pardas.cycle.verification import verified_count
from pardas.parallel.partition import chunk_length

QUANTITIES = ("bytes", "collectives", "messages", "work")

Terms = dict[str, dict[str, float]]  # by quantity, then by formula


def terms(name: str, size: Size, P: int) -> Terms:
    """Those of every step that the filter takes."""
    n, N, p = size.entries, size.members, size.observations
    m, away, tree = math.ceil(N / P), (P - 1) / P, math.ceil(math.log2(P))
    q, particles = verified_count(p, N), max(2048, 32 * (N - 1))
    # The observations near each rank's strip of the grid, summed over the ranks.
    rows, columns = max(1, size.side / P), min(size.side, n / P + RADIUS)
    halo = P * min(size.side, rows + 2 * (RADIUS - 1)) * columns * p / n

    def transposing(symbol: str, width: int) -> Terms:
        rounds = math.ceil(width / (4 * P * chunk_length(N)))
        return {
            "bytes": {f"m·{symbol}·(P−1)/P": m * width * away},
            "collectives": {f"rounds({symbol})": rounds},
            "messages": {f"rounds({symbol})·(P−1)": rounds * (P - 1)},
        }

    def summing(symbol: str, width: int) -> Terms:
        """Each member's anomalies times N coefficients, a chunk of columns at a time."""
        chunks = math.ceil(width / chunk_length(N - 1, least=16))
        return {
            "bytes": {f"N·{symbol}": N * width},
            "collectives": {f"chunks({symbol})": chunks},
            "messages": {f"chunks({symbol})·log P": chunks * tree},
        }

    statistics = {
        "bytes": {"1": 1, "n": n, "p": p, "N": N, "q": q, "m·q·(P−1)/P": m * q * away},
        "collectives": {"1": 1},
        "messages": {"log P": tree, "P−1": P - 1},
        "work": {"1": 1, "P": P, "n": n, "m·n": m * n, "m·p": m * p},
    }
    gram = {"bytes": {"N²": N * N}, "work": {"N³": N**3, "N²·n/P": N * N * n / P}}
    kalman = [gram, transposing("p", p), transposing("n", n)]
    # A member with the weight w goes to about w·P ranks.
    resampling = {
        "bytes": {"m·n·(P−1)/P": m * n * away, "n·(P−1)": n * (P - 1)},
        "collectives": {"chunks(m·n)": (chunks := math.ceil(n / chunk_length(m)))},
        "messages": {"chunks(m·n)·(P−1)": chunks * (P - 1)},
    }
    visits = (P - 1) * math.ceil(m / max(1, 2**22 // n))
    ring = {
        "bytes": {"m·n·(P−1)": m * n * (P - 1)},
        "collectives": {"visits": visits},
        "messages": {"visits": visits},
        "work": {"m·n·P": m * n * P},
    }
    sampling = {
        "bytes": {"particles": particles, "N·p": N * p},
        "work": {"particles·N·p/P": particles * N * p / P, "particles·N²/P": particles * N * N / P},
    }
    local = {"bytes": {"halo": halo, "m·halo·(P−1)/P": m * halo * away}}
    steps = {
        "enkf": kalman,
        "etkf": kalman,
        "denkf": kalman,
        "letkf": [*kalman, local],
        "lknetf": [*kalman, local],
        "none": [],
        "sis": [],
        "sir": [resampling],
        "enkf-sis": [*kalman, resampling, ring],
        "adaptive-enkf-sis": kalman,
        "nudging-sis": [resampling, ring],
        "etkf-is": [gram, transposing("p", p), summing("n", n), sampling],
        "morphing-enkf": [gram, transposing("p", p), transposing("3n", 3 * n)],
    }[name]
    found: Terms = {quantity: {} for quantity in QUANTITIES}
    for step in (statistics, *steps):
        for quantity, formulas in step.items():
            found[quantity] |= formulas
    return found


@dataclass(frozen=True)
class Network:
    latency: float  # seconds for a message
    bandwidth: float  # bytes a second for each rank, while all are sending

    def seconds(self, cost: dict[str, float]) -> float:
        return cost["messages"] * self.latency + cost["bytes"] / self.bandwidth


class CostModel:
    """One filter's factors, none negative, that make the relative errors least."""

    def __init__(self, name: str, measurements: Sequence[Measurement]) -> None:
        from scipy.optimize import nnls

        self.name, self.factors = name, {}
        own = [each for each in measurements if each.filter == name]
        for quantity in QUANTITIES:
            rows = [terms(name, each.size, each.ranks)[quantity] for each in own]
            matrix = np.array([list(row.values()) for row in rows], dtype=float)
            matrix /= [[getattr(each, quantity)] for each in own]
            lengths = np.linalg.norm(matrix, axis=0)
            factors = nnls(matrix / lengths, np.ones(len(own)))[0] / lengths
            self.factors[quantity] = dict(zip(rows[0], factors, strict=True))

    def cost(self, size: Size, ranks: int) -> dict[str, float]:
        return {
            quantity: sum(self.factors[quantity][key] * value for key, value in formulas.items())
            for quantity, formulas in terms(self.name, size, ranks).items()
        }

    def formula(self, quantity: str) -> str:
        """Without the terms that the fit did not need."""
        factors = self.factors[quantity].items()
        return " + ".join(f"{factor:.3g}·{key}" for key, factor in factors if factor > 1e-6)
