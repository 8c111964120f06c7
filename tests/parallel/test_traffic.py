import pickle
import tracemalloc
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest

import pardas
from launch import launch
from pardas.cycle.forecast import Forecaster
from pardas.cycle.loop import Loop
from pardas.cycle.verification import Verification
from pardas.density import distances
from pardas.filters.kalman import tapered
from pardas.filters.registry import FILTERS
from pardas.parallel import partition
from pardas.parallel.team import Team

MEMBERS = 96
# Morphing registers the small variable, and the large one makes up the ensemble's bytes.
SPACE = {"hill": pardas.Grid((8, 8)), "bulk": pardas.Grid((32, 128))}
WIDTH = 8 * 8 + 32 * 128
SETTINGS = {
    "letkf": {"radius": 2},
    "lknetf": {"radius": 2},
    "sir": {"resample_below": 1},
    "enkf-sis": {"resample_below": 1},
    "nudging-sis": {"resample_below": 1, "steps": 2},
    "etkf-is": {"particles": 400},
    "morphing-enkf": {"field": "hill"},
}
# With more observations than members; and with fewer, where the gain takes another path.
CASES = {name: (kind(**SETTINGS.get(name, {})), 128) for name, kind in FILTERS.items()} | {
    "localized enkf": (pardas.EnKF(radius=2), 128),
    "etkf, few observations": (pardas.ETKF(), 64),
}


class Still(pardas.Model):
    def advance(self, block, t0, t1, rng):
        return block


class Gathering(pardas.SIS):
    """Brings the members to rank 0 one at a time, so that no message is large."""

    def _update(self, prior, data, seed, overwrite):
        members = np.empty((prior.size, prior.width if prior.team.rank == 0 else 0))
        for number, row in enumerate(members):
            row[...] = prior.member(number)[: len(row)]
        return super()._update(prior, data, seed, overwrite)


def share_held(filter, observed, monkeypatch):
    """The most memory that a rank of one member takes in a cycle, as a share of the ensemble's.

    The last rank holds all other members. With even shares of 2 or 3 ranks, a few working copies
    would take as much as a gathered ensemble.
    """
    monkeypatch.setattr(partition, "CHUNK", 2**12)
    monkeypatch.setattr(distances, "_VISITING_VALUES", 2**13)
    monkeypatch.setattr(tapered, "PIECE_VALUES", 2**14)
    team, rng = Team.of(), np.random.default_rng(0)
    is_light = team.rank < team.size - 1
    whole = rng.normal(0, 0.01, (MEMBERS, WIDTH))
    profile = np.exp(-(np.linspace(-2, 2, 8) ** 2))
    whole[:, :64] = 0
    whole[:3, :64] += np.outer(profile, profile).ravel()  # registering all would take seconds
    block = whole[team.rank : team.rank + 1 if is_light else None]
    prior = pardas.Ensemble.from_local(block, space=SPACE)
    data = pardas.Observations(whole[0, :observed], np.arange(observed), 0.05)
    stream = [(1.0, data), (2.0, data)]
    scoring = {"reject_beyond": 9.0, "collectors": [Verification(observed, np.arange(WIDTH))]}
    loop = Loop(forecaster=Forecaster(Still()), filter=filter, size=MEMBERS, **scoring)
    run = loop.cycles(prior, stream, 0.0)
    next(run)  # the first cycle also imports and compiles
    if is_light:
        tracemalloc.start()
    try:
        next(run)
        return float(team.max(tracemalloc.get_traced_memory()[1])) / whole.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.mpi(min_size=2)
@pytest.mark.filterwarnings("ignore::pardas.FilterWarning")
@pytest.mark.parametrize("case", CASES)
def test_no_step_of_a_cycle_gathers_the_members(case, monkeypatch):
    assert share_held(*CASES[case], monkeypatch) < 0.8


@pytest.mark.mpi(min_size=2)
def test_a_filter_that_gathers_is_noticed(monkeypatch):
    assert share_held(Gathering(), 64, monkeypatch) > 1


@pytest.mark.mpi
def test_traffic_counts_arrays_and_pickles_and_nothing_on_one_rank():
    team, text = Team.of(), "x" * 1000
    ranks, pickled = team.size, len(pickle.dumps(text))
    tree, counts = np.ceil(np.log2(ranks)), [5] * ranks
    expected = [
        (lambda: team.sum(np.ones(7)), (1, 56, tree)),
        (lambda: team.concatenate(np.ones(2), team.split(2 * ranks)), (1, 16 * ranks, tree)),
        (
            lambda: team.exchange(np.ones(5 * ranks), counts, np.empty(5 * ranks), counts),
            (1, 40 * (ranks - 1), ranks - 1),
        ),
        (lambda: team.collect(text), (1, ranks * pickled, tree)),
        (lambda: team.on_root(lambda: text), (2, 8 + pickled, 2 * tree)),
    ]
    for call, traffic in expected:
        before = astuple(team.traffic)[:3]
        call()
        assert tuple(np.subtract(astuple(team.traffic)[:3], before)) == (
            traffic if ranks > 1 else (0, 0, 0)
        )


@pytest.mark.long
def test_the_scaling_scripts_measure(tmp_path):
    root = Path(__file__).parents[2]
    job = launch("-m", "benchmarks.scaling", "--quick", ranks=2, cwd=root)
    assert job.returncode == 0, job.stderr
    assert all(f"| {name} | 0." in job.stdout for name in FILTERS)
    assert "| 8 | 16.0 (16.0) |" in job.stdout
    job = launch(
        "-m", "benchmarks.scaling.memory", "--entries=9999", "-o", tmp_path, ranks=2, cwd=root
    )
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("%)") == 8 and not any(tmp_path.iterdir())
