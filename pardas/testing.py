"""Checks for users' own models."""

from __future__ import annotations

import pickle
import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array, as_floats, require_integer, require_number
from pardas.ensemble.kept import NOTHING
from pardas.errors import InputError, RunError, describe
from pardas.models.base import Model
from pardas.models.calling import Caller
from pardas.models.function import FunctionModel, Step, as_model
from pardas.models.program import Program
from pardas.parallel.isolation import Communicated, Isolation
from pardas.parallel.random import MemberRandom, derive, generator
from pardas.state.description import State, Variable

__all__ = ["check_model"]

_MEMBERS = 5
# A matrix product may round differently for another number of rows.
_ROUNDING = 1e-11


def check_model(
    model: Model | Step | Sequence[str],
    state: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    t0: float = 0.0,
    t1: float = 1.0,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
) -> None:
    """Raise AssertionError, with the reason, if results would depend on the run or the ranks.

    `model` is a function, an instance of `pardas.Model`, or a program's command as a list.
    `state` is an (n,) state near which members are drawn, by default the model's initial one, or
    (m, n) members to use as they are; for a function of named variables, a dict of their values.
    `parameters` are the other keys of [model], and for a function any `forcing`. It needs no MPI.
    """
    require_number("t0", t0)
    require_number("t1", t1, above=t0)
    require_integer("seed", seed, least=0)
    if isinstance(model, Sequence):
        built: Model = Program.checked({**(parameters or {}), "command": model}, Path.cwd())
    else:
        built = as_model(model).with_parameters(parameters) if parameters else as_model(model)
    if isinstance(state, Mapping):
        values = {name: as_floats(value, name) for name, value in state.items()}
        named = State.named(Variable.of_shape(name, at.shape) for name, at in values.items())
        built = replace(built, state=named) if isinstance(built, FunctionModel) else built
        state = np.concatenate([value.reshape(-1) for value in values.values()])
    trial = _Trial(built, _members(built, state, seed), t0, t1, seed)
    count, unused = len(trial.members), trial
    with suppress(Exception):  # a model may hold a file or a library that cannot be copied
        unused = replace(trial, model=deepcopy(built))
    first = trial.run()
    if not np.array_equal(first, again := trial.run()):
        raise AssertionError(
            f"the model is not reproducible: the same call twice {_difference(first, again)}. Take "
            "all noise from rng (a program's from {seed}), and keep nothing from call to call"
        )
    noisy = not np.array_equal(first, replace(trial, seed=derive(seed, "other")).run())
    replace(trial, members=first[::-1], t0=t1, t1=2 * t1 - t0).run()
    if not np.array_equal(first, again := trial.run()):
        raise AssertionError(
            "the model has hidden state: after a forecast of other members and times, the same "
            f"call {_difference(first, again)}. Keep all that a member remembers in its state"
        )
    singly = [slice(row, row + 1) for row in reversed(range(count))]
    splits = {
        "one at a time in reverse order": unused.run(singly),
        "in two blocks": trial.run([slice(0, count // 2), slice(count // 2, count)]),
    }
    for how, result in splits.items():
        if not _alike(first, result):
            raise AssertionError(
                "the model depends on how members are split and ordered: advancing them "
                f"{how} {_difference(first, result)}. Use no statistic of the block, no row "
                "number and nothing kept from another member, and take noise from "
                "rng.normal(width) or rng.generator(row)"
            )
    exact = all(np.array_equal(first, result) for result in splits.values())
    print(
        f"The model passed, with {count} members of size {first.shape[1]} from time {t0:g} to "
        f"{t1:g}: finite, of the right shape, reproducible, and independent of how members are "
        f"split and ordered{'' if exact else ', up to rounding'}. "
        f"Its results {'change' if noisy else 'do not change'} with the seed."
    )


@dataclass(frozen=True)
class _Trial:
    model: Model
    members: Array
    t0: float
    t1: float
    seed: int

    def run(self, blocks: Sequence[slice] = ()) -> Array:
        result, when = self.members.copy(), f"between times {self.t0:g} and {self.t1:g}"
        for rows in blocks or [slice(0, len(result))]:
            block, rng = result[rows], MemberRandom(self.seed, rows)
            with _no_global_random(), _no_communication(), np.errstate(all="ignore"):
                try:
                    Caller(self.model)(block, [NOTHING] * len(block), self.t0, self.t1, rng)
                except (Exception, SystemExit) as error:
                    cause = str(error) if isinstance(error, RunError) else describe(error)
                    raise AssertionError(
                        f"the model failed {when}, for a block of {len(block)}: {cause}"
                    ) from error
        for member, entry in np.argwhere(~np.isfinite(result))[:1]:
            raise AssertionError(
                f"the model's result is not finite: {when} it returned {result[member, entry]} "
                f"in entry {entry} of member {member}"
            )
        return result


@contextmanager
def _no_communication() -> Iterator[None]:
    """A model that first imports mpi4py inside a call is caught in the next."""
    outer, isolation = Isolation.active, Isolation()
    Isolation.active = isolation
    try:
        with suppress(Communicated):
            yield
    finally:
        Isolation.active = outer
        if isolation.breach:
            raise AssertionError(f"the model depends on the ranks: {isolation.breach}")


@contextmanager
def _no_global_random() -> Iterator[None]:
    # ruff: noqa: NPY002
    def states() -> dict[str, bytes]:
        found = {"numpy.random": np.random.get_state(), "random": random.getstate()}
        return {name: pickle.dumps(value) for name, value in found.items()}

    callers = np.random.get_state(), random.getstate()
    # From fresh entropy, so that a model which seeds them cannot land on the state that they had.
    np.random.seed()
    random.seed()
    try:
        before = states()
        yield
        used = [name for name, value in states().items() if value != before[name]]
    finally:
        np.random.set_state(callers[0])
        random.setstate(callers[1])
    if used:
        raise AssertionError(
            f"the model uses the global random state of {used[0]}, which differs from rank to "
            "rank. Take all noise from its rng argument"
        )


def _members(model: Model, state: ArrayLike | None, seed: int) -> Array:
    state = model.initial_state() if state is None else state
    if state is None:
        raise InputError("state is required, as the model has no initial state of its own")
    given = np.atleast_1d(as_floats(state, "state"))
    if given.ndim > 2 or not given.size or not np.isfinite(given).all():
        raise InputError("state must be finite, and of shape (n,), or (m, n) for several members")
    width = given.shape[-1]
    if model.space is not None and width != State.of(model.space).width:
        raise InputError(
            f"state has {width} entries, and the model's space {State.of(model.space).width}"
        )
    if given.ndim == 2 and len(given) > 1:
        return given
    noise = generator(seed, "members").standard_normal((_MEMBERS, width))
    members = given + 0.01 * np.where(given == 0, abs(noise), given * noise)
    for part in State.of(model.space, width):
        if part.name in model.bounds:
            members[:, part.entries] = members[:, part.entries].clip(*model.bounds[part.name])
    return members


def _alike(first: Array, second: Array) -> bool:
    return bool((abs(first - second) <= _ROUNDING * abs(first).max(axis=0)).all())


def _difference(first: Array, second: Array) -> str:
    member, entry = np.unravel_index(abs(first - second).argmax(), first.shape)
    was, now = float(first[member, entry]), float(second[member, entry])
    return f"changed entry {entry} of member {member} from {was!r} to {now!r}"
