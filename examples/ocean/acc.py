"""Veros's ACC set-up as a pardas model, in days. Three fields are analysed, as (z, y, x).

Veros's whole restart, with its time levels and halos, stays with each member in `kept`.
"""

import warnings

import numpy as np

try:
    import veros
except ImportError:
    raise SystemExit("this example needs Veros: python -m pip install veros") from None

ANALYSED = ("temp", "u", "v")
_setups = []  # one in each process, which its members use in turn


def step(state, t0, t1, rng, kept, comm):
    acc = setup(comm)
    steps = (t1 - t0) * 86400 / acc.state.settings.dt_tracer
    if abs(steps - round(steps)) > 1e-6:
        raise ValueError(f"{t1 - t0:g} days are no whole number of Veros's steps")
    load(acc.state, state, kept, comm)
    for _ in range(round(steps)):
        acc.step(acc.state)
    return save(acc.state, kept)


def setup(comm):
    if not _setups:
        with warnings.catch_warnings():  # or Veros's logger would swallow them
            veros.runtime_settings.update(mpi_comm=comm, num_proc=(1, comm.size))
            # Left to choose, it takes PETSc on several ranks, which stops at another tolerance.
            veros.runtime_settings.update(linear_solver="scipy", diskless_mode=True)
            veros.logger.disable("veros")
        from veros.setups.acc import ACCSetup  # which locks those settings

        _setups.append(acc := ACCSetup())
        acc.setup()
        acc.state.diagnostics.clear()
    return _setups[0]


def load(ocean, state, kept, comm):
    from veros.core import momentum, thermodynamics

    restart = {key[8:]: np.array(kept[key]) for key in kept if key.startswith("restart_")}
    vs, rows = ocean.variables, ocean.settings.ny // comm.size
    for name in ANALYSED:
        now = restart[name][:, 2:-2, :, int(restart["tau"])]
        increment = np.nan_to_num(state[name].T - now[2:-2])  # land is NaN
        if name != "temp":  # the depth-mean flow is set by the streamfunction, which is kept
            increment -= np.average(increment, axis=2, weights=vs.dzt, keepdims=True)
        now += np.pad(increment, [(2, 2), (0, 0), (0, 0)], "wrap")
    with vs.unlock():
        own = slice(comm.rank * rows, (comm.rank + 1) * rows + 4)
        vs.update({name: at[:, own] if at.ndim > 2 else at for name, at in restart.items()})
        # Density and the vertical velocity follow from what was analysed.
        vs.update(thermodynamics.calc_eq_of_state(ocean, vs.tau))
        vs.taup1 = vs.tau  # the time level at which Veros computes the latter
        momentum.vertical_velocity(ocean)
        vs.taup1 = restart["taup1"]


def save(ocean, kept):
    """Only the member's rank 0 gets whole fields, and only its result counts."""
    vs, gather = ocean.variables, veros.distributed.gather
    for name, meta in ocean.var_meta.items():
        if meta.active and meta.write_to_restart:
            kept[f"restart_{name}"] = gather(getattr(vs, name), ocean.dimensions, meta.dims)
    return {name: kept[f"restart_{name}"][2:-2, 2:-2, :, vs.tau].T for name in ANALYSED}
