"""The allotment of cores, on machines larger than the one that tests it."""

from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from pardas.models.starting.cores import allot
from pardas.parallel.crews import Seat, grouped


def seat(host, threads, cores=16):
    """As Linux numbers them: a core's second thread comes after all first ones. Two sockets."""
    threads = tuple(sorted(threads))
    return Seat(host, threads, tuple((2 * (at % cores) // cores, at % cores) for at in threads))


def allotted(seats, size):
    crews = grouped([at.host for at in seats], size)
    return crews, [allot(seats, crews, own, size) for own in range(len(crews))]


def cores_of(seats, size):
    return [[list(place.cores) for place in crew] for crew in allotted(seats, size)[1]]


def test_ranks_that_are_bound_to_cores_lend_their_own():
    seats = [seat("a", {core, core + 16}) for core in (5, 2, 9, 3)]
    assert cores_of(seats, 2) == [[[5, 21], [2, 18]], [[9, 25], [3, 19]]]


def test_ranks_that_are_bound_to_sockets_divide_their_own():
    seats = [seat("a", range(8 * (rank % 2), 8 * (rank % 2) + 8)) for rank in range(4)]
    quarters = [list(range(first, first + 4)) for first in (0, 8, 4, 12)]
    assert cores_of(seats, 2) == [quarters[:2], quarters[2:]]


def test_one_rank_divides_its_cpuset_by_whole_cores():
    assert cores_of([seat("a", {2, 3, 18, 19})], 2) == [[[2, 18], [3, 19]]]
    assert cores_of([seat("a", {2, 3, 18, 19})], 4) == [[[2], [18], [3], [19]]]


def test_with_too_few_cores_a_member_shares_only_with_itself():
    assert cores_of([seat("a", {0, 1})] * 4, 2) == [[[0], [0]], [[1], [1]]]
    assert cores_of([seat("a", {0, 1})] * 3, 1) == [[[0, 1]]] * 3


masks = st.one_of(
    st.integers(0, 15).map(lambda core: {core, core + 16}),
    st.sampled_from([set(range(32)), set(range(8)), set(range(8, 16)), {0, 1}, {3}, {19}]),
    st.sets(st.integers(0, 31), min_size=1),
)


@settings(max_examples=300)
@given(st.lists(st.builds(seat, st.sampled_from("abc"), masks), min_size=1, max_size=24),
       st.integers(1, 9))  # fmt: skip
def test_no_core_is_shared_where_enough_exist_and_none_is_taken_from_outside(seats, size):
    crews, members = allotted(seats, size)
    for crew, places in zip(crews, members, strict=True):
        hosts = [place.host for place in places]
        assert len(hosts) == size and hosts[0] == seats[crew[0]].host
        assert hosts == sorted(hosts, key=hosts.index)
        if len(crew) == size:
            assert Counter(hosts) == Counter(seats[rank].host for rank in crew)
    for host in "abc":
        given = {thread for at in seats if at.host == host for thread in at.cores}
        here = [[place for place in places if place.host == host] for places in members]
        ranks = [place for places in here for place in places]
        assert all(place.cores and set(place.cores) <= given for place in ranks)
        assert all(place.is_shared == (len(given) < len(ranks)) for place in ranks)
        by_member = [{at for place in places for at in place.cores} for places in here if places]
        for users in (by_member, [set(place.cores) for place in ranks]):
            if len(given) >= len(users):
                assert sum(map(len, users)) == len(set().union(*users))
        if len({thread % 16 for thread in given}) >= len(ranks):
            cores = [{thread % 16 for thread in place.cores} for place in ranks]
            assert sum(map(len, cores)) == len(set().union(*cores))
