"""Python models that run on several ranks each, and that keep state of their own."""

import os
import resource
from contextlib import ExitStack

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

import pardas
from pardas.ensemble import kept as keeping
from pardas.ensemble.kept import pack, unpack
from pardas.errors import InputError, RunError
from pardas.parallel.crews import grouped

WORLD = MPI.COMM_WORLD
SIZES = range(1, WORLD.size + 1)
pytestmark = pytest.mark.filterwarnings("ignore:.*advance no member")
MEMBERS = np.random.default_rng(0).standard_normal((5, 7))
SERIES = [(t, pardas.Observations([0.1 * t], [2], 0.5)) for t in (1.0, 2.0, 3.0)]


def whole(x, t0, t1, rng):
    return 0.5 * (x + np.roll(x, 1)) + 0.1 * rng.standard_normal(len(x))


def split(x, t0, t1, rng, comm):
    """Each rank computes its own entries, and only the first has them all."""
    parts = comm.gather(np.array_split(whole(x, t0, t1, rng), comm.size)[comm.rank])
    return None if comm.rank else np.concatenate(parts)


class Split(pardas.Model):
    def __init__(self, bad=None):
        self.bad = bad

    def advance(self, block, t0, t1, rng, comm):
        if self.bad in rng.members and comm.rank == comm.size - 1:
            block[:] = 1e9
            raise ValueError("no convergence")
        rows = [whole(x, t0, t1, rng.generator(row)) for row, x in enumerate(block)]
        return None if comm.rank else np.array(rows)


def last(model, members=MEMBERS, filter=None, **options):
    filter = filter or pardas.ETKF()
    *_, cycle = pardas.assimilate(model, pardas.Ensemble(members), SERIES, filter, **options)
    return cycle.ensemble.to_array()


@pytest.mark.mpi
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.parametrize("model", [split, Split()])
def test_a_member_on_several_ranks_gives_the_bits_of_one(model, count, size):
    found = last(model, MEMBERS[:count], ranks_per_member=size)
    np.testing.assert_array_equal(found, last(whole, MEMBERS[:count]))


@pytest.mark.mpi
@pytest.mark.parametrize("size", SIZES)
def test_every_rank_of_a_crew_gets_the_whole_member_and_the_same_communicator(size):
    seen, comms = [], []

    def step(x, t0, t1, rng, comm):
        assert comm.size == size
        assert all(np.array_equal(x, other) for other in comm.allgather(x))
        comms.append(comm)
        seen.append(t1)
        return x

    last(step, ranks_per_member=size)
    assert all(comm is comms[0] for comm in comms)
    assert WORLD.allreduce(len(seen)) == size * len(MEMBERS) * len(SERIES)


@pytest.mark.mpi
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.filterwarnings("ignore:.*redrawn")
def test_a_failure_on_one_rank_of_a_crew_is_its_members(size):
    with pytest.raises(RunError, match=r"member 3 between times 0 and 1: .*no convergence"):
        last(Split(bad=3), ranks_per_member=size)
    found = last(Split(bad=3), ranks_per_member=size, on_failure="replace")
    np.testing.assert_array_equal(found, last(Split(bad=3), on_failure="replace"))
    assert abs(found).max() < 10


@pytest.mark.mpi
@pytest.mark.parametrize("size", SIZES)
def test_a_leaders_nan_stops_its_whole_crew(size):
    def step(x, t0, t1, rng, comm):
        return x * np.nan if x[0] == MEMBERS[1, 0] and comm.rank == 0 else x

    with pytest.raises(RunError, match=r"member 1 between .* returned nan in entry 0"):
        last(step, ranks_per_member=size)


@pytest.mark.mpi(min_size=3)
def test_a_crew_may_divide_itself_but_not_reach_beyond():
    def divides(x, t0, t1, rng, comm):
        own = comm.Create_cart([2])
        count = own.allreduce(1)
        own.Free()
        return x * count / 2

    def reaches(x, t0, t1, rng, comm):
        return x + WORLD.allreduce(1)

    np.testing.assert_array_equal(last(divides, ranks_per_member=2), last(lambda x, *_: x))
    with pytest.raises(RunError, match="allreduce on COMM_WORLD"):
        last(reaches, ranks_per_member=2)


@pytest.mark.mpi
def test_ranks_that_cannot_be_had_or_used_are_refused():
    with pytest.raises(InputError, match=f"mpiexec -n {WORLD.size + 1}"):
        last(split, ranks_per_member=WORLD.size + 1)
    with pytest.raises(InputError, match="argument `comm`"):
        last(whole, ranks_per_member=2)
    with pytest.raises(InputError, match="ranks_per_member"):
        last(split, ranks_per_member=0)


@pytest.mark.mpi
def test_parameters_named_kept_and_comm_stay_the_models_own():
    def step(x, t0, t1, rng, kept=0.5, comm=0.25):
        return kept * x + comm

    np.testing.assert_array_equal(last(step), last(lambda x, *_: 0.5 * x + 0.25))


@pytest.mark.mpi
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("most", [0, 2**23], ids=["in files", "in memory"])
@pytest.mark.filterwarnings("ignore::pardas.FilterWarning")
def test_kept_state_acts_as_entries_that_are_only_ever_copied(size, most, monkeypatch):
    """A particle filter changes no member, so the same model with a longer state must agree."""
    monkeypatch.setattr(keeping, "MOST_BYTES_IN_MEMORY", most)

    def leap(x, before, t0, rng):
        if t0 == 1 and rng.random() < 0.4:
            raise ValueError("unstable")
        return 0.9 * x - 0.4 * before + rng.standard_normal(7), x

    def keeps(x, t0, t1, rng, kept, comm):
        before = kept.get("before", np.zeros(7))
        kept["before"] = np.full(7, np.inf)  # a call that fails leaves no trace
        x, kept["before"] = leap(x, before, t0, rng)
        kept["before"] = kept["before"] + comm.rank
        return x

    def longer(x, t0, t1, rng):
        return np.concatenate(leap(x[:7], x[7:], t0, rng))

    options = {"filter": pardas.SIR(), "on_failure": "replace"}
    expected = last(longer, np.hstack([MEMBERS, 0 * MEMBERS]), **options)[:, :7]
    np.testing.assert_array_equal(last(keeps, ranks_per_member=size, **options), expected)


def test_kept_state_leaves_files_for_others_to_open(monkeypatch):
    monkeypatch.setattr(keeping, "MOST_BYTES_IN_MEMORY", 0)
    limits, most = resource.getrlimit(resource.RLIMIT_NOFILE), len(os.listdir("/dev/fd")) * 2 + 64
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, limits[1]))
    try:
        blobs = [keeping.sealed(bytes([number % 256])) for number in range(most)]
        with ExitStack() as files:
            for _ in range(16):
                files.enter_context(open(os.devnull))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    np.testing.assert_array_equal(np.concatenate(blobs), np.arange(most) % 256)
    assert not isinstance(blobs[0].base, bytes) and isinstance(blobs[-1].base, bytes)


def test_what_is_kept_comes_back_as_it_went():
    values = {
        "grid": np.arange(6, dtype=">f4").reshape(2, 3).T,
        "none": np.empty((0, 2)),
        "level": np.int32(2),
        "point": np.array(1.5),
        "steps": 10**30,
        "dt": 0.1 + 0.2,
        "infinite": -np.inf,
        "name\n": "Ångström\n",
        "started": True,
        "later": None,
    }
    found = unpack(pack(values))
    assert list(found) == list(values)
    for name, value in values.items():
        assert type(found[name]) is type(value)
        np.testing.assert_array_equal(found[name], value, strict=True)
    found["grid"] += 1


@pytest.mark.parametrize("value", [[1], {}, np.ma.masked_all(2), np.array([{}]), print])
def test_what_cannot_be_kept_is_named(value):
    with pytest.raises(RunError, match=r"kept\['odd'\]"):
        pack({"odd": value})


@settings(derandomize=True, max_examples=200)
@given(st.lists(st.sampled_from("abc"), min_size=1, max_size=20), st.integers(1, 5))
def test_crews_are_as_many_and_as_close_as_can_be(hosts, size):
    crews = grouped(hosts, size)
    ranks = [rank for crew in crews for rank in crew]
    assert len(set(ranks)) == len(ranks)
    assert [len(crew) for crew in crews] == ([size] * (len(hosts) // size) or [len(hosts)])
    within = sum(len({hosts[rank] for rank in crew}) == 1 for crew in crews)
    assert within >= sum(hosts.count(host) // size for host in set(hosts))
