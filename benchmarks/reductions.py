"""What one localized EnKF analysis communicates, by PETSc's log and by pardas's own count.

    mpiexec -n 4 python -m benchmarks.reductions

docs/methods/scaling.md quotes this case, with radius 4. MUMPS's messages are in neither count.
"""

import numpy as np

from pardas import EnKF, Ensemble, Grid, Observations
from pardas.parallel.team import Team
from pardas.solvers.petsc_library import PETSc

SIDE, RADIUS = 48, 4


def count(size: int, team: Team) -> str:
    rng, observed = np.random.default_rng(0), np.arange(0, SIDE**2, 2)
    prior = Ensemble.from_array(rng.normal(size=(size, SIDE**2)), space=Grid((SIDE, SIDE)))
    data = Observations(rng.normal(size=len(observed)), observed, 1.0)
    before = team.traffic.collectives
    with (event := PETSc.Log.Event(f"analysis of {size}")):
        posterior = EnKF(radius=RADIUS, solver="petsc").analyse(prior, data)
    own, log = team.traffic.collectives - before, event.getPerfInfo()
    reductions, messages = team.max(np.array([log["numReductions"], log["numMessages"]]))
    return (
        f"N = {size}: {posterior.diagnostics['iterations']:.0f} iterations; {own} collectives of "
        f"pardas; {reductions:.0f} reductions and {messages:.0f} messages a rank of PETSc"
    )


if __name__ == "__main__":
    world = Team.of()
    PETSc.Log.begin()
    for members in (32, 128, 512):
        line = count(members, world)
        if world.rank == 0:
            print(line, flush=True)
