"""Through every filter, a member's kept state is its own ancestor's, and for the right time."""

import warnings

import numpy as np
import pytest

import pardas
from pardas.errors import RunError
from pardas.filters.registry import FILTERS

pytestmark = pytest.mark.mpi

SIZE, CELLS = 24, 100
BUMP = np.exp(-np.square(np.mgrid[:10, :10] - 4.5).sum(axis=0) / 6).ravel()
KEYS = {
    "letkf": {"radius": 3},
    "lknetf": {"radius": 3, "rotate": False},
    "sir": {"resample_below": 1},
    "nudging-sis": {"steps": 2, "resample_below": 1},
    "morphing-enkf": {"field": "bump", "iterations": 2},
}
CASES = {name: kind(**KEYS.get(name, {})) for name, kind in FILTERS.items()} | {
    "jitter": pardas.SIR(resample_below=1, jitter=0.3),
    "more proposed": pardas.EnKFSIS(proposal_size=31),
    "fewer proposed": pardas.EnKFSIS(proposal_size=17),
    "lag 3": pardas.IEnKS(lag=3, iterations=2),
    "morphing sir": pardas.MorphingEnKF(field="bump", filter=pardas.SIR(resample_below=1)),
}


class Witness:
    """It signs each member at random, in its state and in what it keeps.

    No analysis sees the signature, so that of a member's main ancestor stays the strongest.
    """

    def __init__(self, fails=False):
        self.fails, self.likeness, self.faults = fails, [], []

    def __call__(self, state, t0, t1, rng, kept):
        if kept.get("time", 0) != t0:
            self.faults.append((kept.get("time"), t0))
        # IEnKS also runs all members from their mean, whose signature is faint.
        if kept and (length := np.linalg.norm(state[CELLS:])) > 7:
            self.likeness.append(state[CELLS:] @ kept["signature"] / length / np.sqrt(CELLS))
        kept.update(time=t1, signature=rng.normal(size=CELLS))
        if self.fails and rng.random() < 0.1:
            raise ValueError
        return np.r_[state[:CELLS] + 0.05 * rng.normal() * BUMP, kept["signature"]]


def cycle(filter, witness, **options):
    rng = np.random.default_rng(1)
    rows = np.c_[rng.normal(1, 0.1, (SIZE, 1)) * BUMP, np.zeros((SIZE, CELLS))]
    is_morphing = isinstance(filter, pardas.MorphingEnKF)
    space = {"bump": pardas.Grid((10, 10)), "sign": pardas.Grid(CELLS if is_morphing else (10, 10))}
    data = pardas.Observations([BUMP[44]], [44], 0.3)
    series = [(1, data), (2, data), (2, data), (3, None), (4, data), (5, data)]
    members = pardas.Ensemble(rows, rng.uniform(0.2, 1, SIZE), space)
    with warnings.catch_warnings(action="ignore", category=pardas.FilterWarning):
        *_, last = pardas.assimilate(witness, members, series, filter, **options)
    return last.ensemble.team


def assert_true_descent(filter, fails=False, **options):
    witness = Witness(fails)
    team = cycle(filter, witness, on_failure="replace" if fails else "stop", **options)
    assert not any(team.collect(witness.faults))
    likeness = np.concatenate(team.collect(witness.likeness))
    # That of another member's signature would be 0 ± 0.1.
    assert len(likeness) > SIZE and likeness.min() > 0.4


@pytest.mark.parametrize("name", CASES)
def test_every_filter(name):
    assert_true_descent(CASES[name])


@pytest.mark.parametrize("name", ["etkf", "sir", "nudging-sis", "ienks"])
def test_with_failed_members(name):
    assert_true_descent(CASES[name], fails=True)


def test_with_failed_members_in_a_long_window():
    """A copy draws its own signature again, and IEnKS shifts its state to that of its donor."""
    cycle(CASES["lag 3"], witness := Witness(fails=True), on_failure="replace")
    assert not witness.faults


@pytest.mark.parametrize("name", ["etkf", "sir"])
def test_in_windows(name):
    assert_true_descent(CASES[name], fails=True, window=2)


def reversed_rows(prior, *_):
    return prior.with_local(prior.to_array()[::-1][prior.rows].copy())


class ByHand(pardas.Filter):
    def __init__(self, make):
        self.make = make

    def update(self, prior, data, seed):
        return self.make(prior)


class Renewing(pardas.SIS):
    renew = staticmethod(reversed_rows)


def test_members_that_a_user_copies_by_hand_are_recognised():
    assert_true_descent(ByHand(reversed_rows))
    assert_true_descent(ByHand(lambda prior: pardas.Ensemble(prior.to_array()[::-1])))
    assert_true_descent(pardas.EnKFSIS(predictor=reversed_rows))
    assert_true_descent(Renewing())


def test_members_of_unknown_descent_are_refused():
    def anew(prior, *_):
        return pardas.Ensemble(prior.to_array() + 0.01)

    for filter, who in (
        (ByHand(anew), "ByHand.update"),
        (pardas.EnKFSIS(predictor=anew), "predictor"),
    ):
        with pytest.raises(RunError, match=f"{who} has lost the state that the model keeps"):
            cycle(filter, Witness())


def test_a_random_rotation_is_warned_of():
    members, data = pardas.Ensemble(np.eye(3, 2 * CELLS)), pardas.Observations([0], [0], 1)
    with pytest.warns(pardas.FilterWarning, match="mixes the members at random"):
        next(pardas.assimilate(Witness(), members, [(1, data)], pardas.ETKF(rotate=True)))
