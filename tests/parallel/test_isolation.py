"""A model must not communicate with ranks that hold other members."""

from contextlib import suppress

import numpy as np
import pytest
from mpi4py import MPI

import pardas
from launch import launch
from pardas.testing import check_model

CALLS = {
    "allreduce": lambda comm: comm.allreduce(1.0),
    "Allreduce": lambda comm: comm.Allreduce(MPI.IN_PLACE, np.ones(1)),
    "Ibarrier": lambda comm: comm.Ibarrier().Wait(),
    "recv": lambda comm: comm.recv(),
    "Send": lambda comm: comm.Send(np.ones(1), 0),
    "Split": lambda comm: comm.Split(0),
}


@pytest.fixture(params=["world", "duplicate"])
def shared(request):
    duplicate = MPI.COMM_WORLD.Dup()
    yield MPI.COMM_WORLD if request.param == "world" else duplicate
    duplicate.Free()


def careless(call, comm):
    def step(state, t0, t1, rng):
        with suppress(BaseException):
            call(comm)
        return state

    return step


def forecast(step, members, comm=None, **options):
    prior = pardas.Ensemble.from_array(np.arange(float(members))[:, None], comm=comm)
    (cycle,) = pardas.assimilate(step, prior, [(1.0, None)], pardas.ETKF(), **options)
    return cycle.forecast_mean[0]


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("name", CALLS)
def test_assimilate_names_the_call(name, shared):
    for members, on_failure in [(2, "stop"), (6, "replace"), (7, "stop")]:
        with pytest.raises(pardas.RunError, match=f"called MPI's {name} on"):
            forecast(careless(CALLS[name], shared), members, on_failure=on_failure)


@pytest.mark.mpi
@pytest.mark.parametrize("name", CALLS)
def test_check_model_names_the_call(name, shared):
    with pytest.raises(AssertionError, match=f"called MPI's {name} on"):
        check_model(careless(CALLS[name], shared), [1.0])


@pytest.mark.mpi
def test_a_model_may_ask_for_its_rank_and_talk_to_itself():
    def step(state, t0, t1, rng):
        assert MPI.COMM_WORLD.Get_rank() == MPI.COMM_WORLD.rank < MPI.COMM_WORLD.Get_size()
        own = MPI.COMM_SELF.Dup()
        state = own.allreduce(state + 1)
        own.Free()
        return state

    check_model(step, [1.0])
    assert forecast(step, 5) == pytest.approx(3)


@pytest.mark.mpi
def test_ranks_that_each_hold_the_whole_ensemble_may_share_a_model():
    world = MPI.COMM_WORLD
    mean = forecast(lambda state, *_: world.allreduce(state), 5, comm=MPI.COMM_SELF)
    assert mean == pytest.approx(2 * world.size)


LATE_IMPORT = """\
from pardas.testing import check_model

def step(state, t0, t1, rng):
    from mpi4py import MPI
    return MPI.COMM_WORLD.allreduce(state)

check_model(step, [1.0])
"""


def test_check_model_sees_an_import_inside_the_call():
    assert "called MPI's allreduce on COMM_WORLD" in launch("-c", LATE_IMPORT).stderr
