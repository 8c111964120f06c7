import numpy as np
import pytest

import pardas
from pardas.filters.local import patches
from pardas.parallel import partition


@pytest.fixture
def pdaf_case(reference_data):
    """The prior and data of PDAF's offline test, and a reader of its analyses."""
    folder = reference_data / "pdaf-offline"

    def read(pattern):
        return np.array([np.loadtxt(folder / pattern.format(k)).ravel() for k in range(1, 9)])

    members, field = read("input/ens_{}.txt"), np.loadtxt(folder / "input/obs.txt").ravel()
    members = members.mean(axis=0) + (members - members.mean(axis=0)) / np.sqrt(0.8)
    observed = np.flatnonzero(field != -999)
    return (
        pardas.Ensemble.from_array(members, space=pardas.Grid((18, 36))),
        pardas.Observations(field[observed], observed, 0.5),
        lambda name: read(name + "/ens_{:02}_ana.txt"),
    )


@pytest.fixture
def petsc_options():
    """Sets options under the prefix `pardas_`, for one test."""
    from petsc4py import PETSc

    database, names = PETSc.Options("pardas_"), []

    def set_option(name, value):
        names.append(name)
        database[name] = value

    yield set_option
    for name in names:
        del database[name]


@pytest.fixture(params=["compiled", "eigenproblems"])
def core(request, monkeypatch):
    """Each of the LETKF's cores, with chunks so small that there are several rounds."""
    monkeypatch.setattr(patches, "SMALL_PROBLEM", 0 if request.param == "compiled" else np.inf)
    monkeypatch.setattr(partition, "CHUNK", 256)
