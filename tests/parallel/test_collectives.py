import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

import pardas
from pardas.parallel import partition as partitions
from pardas.parallel import team as teams
from pardas.parallel.partition import Partition
from pardas.parallel.random import MemberRandom, derive, generator
from pardas.parallel.team import Team
from pardas.parallel.transpose import by_state, combine_rows, my_columns, take_rows

pytestmark = pytest.mark.mpi
counts = st.lists(st.integers(0, 9), min_size=3, max_size=3)


def dealt(counts, width):
    team = Team.of()
    members = Partition.of([counts[0] + 1, *counts[1 : team.size]][::-1])
    whole = np.arange(members.total * width, dtype=float).reshape(-1, width)
    return team, members, whole, whole[members[team.rank]].copy()


@given(counts, st.integers(1, 40), st.sampled_from([1, 7, 50, 2**16]))
def test_transposes_keep_every_value_at_any_chunk_size(counts, width, chunk):
    team, members, whole, block = dealt(counts, width)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partitions, "CHUNK", chunk)
        mine = my_columns(np.arange(width), team, members)
        np.testing.assert_array_equal(by_state(block, team, members), whole[:, mine])
        assert sorted(np.concatenate(team.collect(mine))) == list(range(width))
        combine_rows(np.eye(members.total)[::-1], members.total // 2, block, block, team, members)
    np.testing.assert_array_equal(block, whole[::-1][members[team.rank]])


@given(
    counts, st.integers(2, 40), st.sampled_from([1, 7, 2**16]), st.integers(0, 99), st.booleans()
)
def test_combining_keeps_digits_beside_a_large_mean(counts, width, chunk, seed, in_place):
    team, members, whole, _ = dealt(counts, width)
    rng, size = np.random.default_rng(seed), members.total
    small = rng.integers(-99, 99, whole.shape) / 64
    small[:, 0] = 0
    mean = np.append(np.pi, np.full(width - 1, 2.0**40))
    matrix = rng.normal(0, 100, (size, size))
    matrix += np.eye(size) - matrix.mean(axis=1, keepdims=True)
    block = (mean + small)[members[team.rank]].copy()
    out = block if in_place else np.empty_like(block)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partitions, "CHUNK", chunk)
        combine_rows(matrix, seed % size, block, out, team, members)
    found = team.concatenate(out, members)
    assert (found[:, 0] == np.pi).all()
    # BLAS may add the pivot among a few partial sums. The plain product is off by 100 of these.
    np.testing.assert_allclose(found - mean, matrix @ small, rtol=0, atol=4 * np.spacing(2.0**40))


def test_combining_sends_no_more_than_a_transpose_and_the_pivot():
    team, width = Team.of(), 600
    block, before = np.ones((4, width)), team.traffic.bytes
    combine_rows(np.eye(4 * team.size), 0, block, block, team, team.split(4 * team.size))
    there_and_back = 2 * block.nbytes * (team.size - 1) / team.size
    assert team.traffic.bytes - before <= there_and_back + 8 * width


@given(counts, st.integers(1, 20), st.sampled_from([1, 30, 2**16]), st.integers(0, 99))
def test_take_rows_is_fancy_indexing(counts, width, chunk, seed):
    team, members, whole, block = dealt(counts, width)
    sources = np.random.default_rng(seed).integers(members.total, size=members.total)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partitions, "CHUNK", chunk)
        take_rows(block, sources, block, team, members, members)
    np.testing.assert_array_equal(block, whole[sources][members[team.rank]])


@pytest.mark.parametrize("limit", [5, 2**26])
def test_long_messages_go_in_pieces(limit, monkeypatch):
    monkeypatch.setattr(teams, "MESSAGE_VALUES", limit)
    team, members, whole, block = dealt([3, 0, 7], 9)
    np.testing.assert_array_equal(team.concatenate(block, members), whole)
    np.testing.assert_array_equal(team.sum(block.sum(axis=0)), whole.sum(axis=0))


@pytest.mark.parametrize(
    ("raised", "seen"),
    [
        (pardas.InputError("bad"), pardas.InputError),
        (KeyError("bad"), pardas.RunError),
        (SystemExit("bad"), pardas.RunError),
    ],
)
def test_one_ranks_error_is_raised_on_all(raised, seen):
    team = Team.of()
    with pytest.raises(seen, match="bad"), team.together():
        if team.rank == team.size - 1:
            raise raised
    assert team.sum(1.0) == team.size


def test_ensembles_on_split_communicators_are_independent():
    world = MPI.COMM_WORLD
    half = world.Split(world.rank % 2)
    ensemble = pardas.Ensemble.from_local(np.full((2, 1), world.rank % 2), comm=half)
    assert (ensemble.size, ensemble.mean()[0]) == (2 * half.size, world.rank % 2)
    half.Free()


@given(st.integers(0, 60), st.integers(0, 60), st.sampled_from([1, 700, 20_000]))
def test_noise_belongs_to_the_member(start, count, width):
    part, whole = MemberRandom(5, slice(start, start + count)), MemberRandom(5, slice(0, 120))
    np.testing.assert_array_equal(part.normal(width), whole.normal(width)[start : start + count])


def test_streams_are_standard_normal_and_independent():
    rng = MemberRandom(1, slice(0, 50_000))
    first = rng.normal(2)
    other_seed = MemberRandom(derive(1, "other"), slice(0, 50_000)).normal(1)
    draws = np.column_stack([first, rng.normal(1), other_seed, generator(1).normal(size=50_000)])
    np.testing.assert_allclose(draws.T @ draws / 50_000, np.eye(5), atol=0.025)
    assert len(np.unique(first)) == first.size
