"""What a roll call makes of its answers. tests/cluster holds real ones."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pardas.parallel.roll_call import WAITING, judge, named

HOSTS = ["north", "north", "south", "south"]
LONG, BUSY = (WAITING, 100.0), ("in the model", 1e6)


@pytest.mark.parametrize(
    ("answers", "unwatched", "words", "ends"),
    [
        ([LONG] * 4, [], "ranks 0-1 on north and ranks 2-3 on south all wait", True),
        ([LONG, LONG, LONG, (WAITING, 99.0)], [], "all wait", False),
        ([LONG, LONG, LONG, BUSY], [], "it waits for rank 3 on south (in the model)", False),
        ([LONG, LONG, LONG], [], "it waits for rank 3 on south (no answer)", False),
        ([LONG, BUSY], [], "it waits for ranks 2-3 on south, from where nothing", True),
        ([LONG, LONG], [3], "it waits for ranks 2-3 on south (no answer)", False),
    ],
)
def test_only_a_job_that_cannot_go_on_is_ended(answers, unwatched, words, ends):
    cause, is_certain = judge(dict(enumerate(answers)), HOSTS, unwatched, 100)
    assert words in cause and is_certain == ends


@given(st.dictionaries(st.integers(0, 30), st.sampled_from("abc")))
def test_ranks_can_be_read_back_from_their_names(placed):
    text, found = named(placed, [placed.get(rank) for rank in range(31)]), {}
    for spans, host in re.findall(r"ranks? ([-\d, ]+) on (\w)", text):
        for first, last in re.findall(r"(\d+)(?:-(\d+))?", spans):
            found |= dict.fromkeys(range(int(first), int(last or first) + 1), host)
    assert found == placed


def test_a_thousand_ranks_make_a_short_message():
    hosts = [f"node{rank // 10}" for rank in range(1000)]
    for answer in (lambda rank: LONG, lambda rank: (f"with member {rank}", 100.0)):
        assert len(judge({rank: answer(rank) for rank in range(1000)}, hosts, [], 100)[0]) < 400
