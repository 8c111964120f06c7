"""MPI-parallel ensemble data assimilation. What `__all__` lists is the public API."""

import importlib as _importlib
import typing as _typing

from pardas.parallel.launch import share_cores as _share_cores

_share_cores()  # before NumPy starts its BLAS threads

# ruff: noqa: E402
from pardas.cycle.assimilate import assimilate
from pardas.cycle.calibration import ESMDA
from pardas.cycle.loop import Cycle
from pardas.density.ratio import density_ratio
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import FilterWarning, InputError, RunError
from pardas.filters.base import Filter
from pardas.filters.corrected.adaptive import AdaptiveEnKFSIS
from pardas.filters.corrected.enkf_sis import EnKFSIS
from pardas.filters.corrected.etkf_is import ETKFIS
from pardas.filters.corrected.nudging import NudgingSIS
from pardas.filters.iterative.ienks import IEnKS
from pardas.filters.kalman.denkf import DEnKF
from pardas.filters.kalman.enkf import EnKF
from pardas.filters.kalman.etkf import ETKF
from pardas.filters.local.letkf import LETKF
from pardas.filters.local.lknetf import LKNETF
from pardas.filters.morphing.morphing_enkf import MorphingEnKF
from pardas.filters.particle.sir import SIR
from pardas.filters.particle.sis import SIS
from pardas.models.base import Model
from pardas.models.double_well import DoubleWell
from pardas.models.lorenz import Lorenz63, Lorenz96
from pardas.models.random_walk import RandomWalk
from pardas.models.wildfire import Wildfire
from pardas.observations.observations import Observations
from pardas.state.places import Columns, Grid, Points
from pardas.version import __version__

__all__ = [
    "ESMDA",
    "ETKF",
    "ETKFIS",
    "LETKF",
    "LKNETF",
    "SIR",
    "SIS",
    "AdaptiveEnKFSIS",
    "Columns",
    "Cycle",
    "DEnKF",
    "DoubleWell",
    "EnKF",
    "EnKFSIS",
    "Ensemble",
    "Filter",
    "FilterWarning",
    "Grid",
    "IEnKS",
    "InputError",
    "Lorenz63",
    "Lorenz96",
    "Model",
    "MorphingEnKF",
    "NudgingSIS",
    "Observations",
    "Points",
    "RandomWalk",
    "RunError",
    "Wildfire",
    "__version__",
    "assimilate",
    "density_ratio",
    "open_results",
    "read_perimeters",
    "run_experiment",
    "write_report",
]

# These bring pydantic, HDF5 and Matplotlib, which a program that calls a filter need not load.
_AT_FIRST_USE = {
    "open_results": "pardas.io.results.dataset",
    "read_perimeters": "pardas.io.perimeters",
    "run_experiment": "pardas.experiment.launch",
    "write_report": "pardas.report.writing",
}

if _typing.TYPE_CHECKING:
    from pardas.experiment.launch import run_experiment
    from pardas.io.perimeters import read_perimeters
    from pardas.io.results.dataset import open_results
    from pardas.report.writing import write_report
else:

    def __getattr__(name: str) -> object:
        if name not in _AT_FIRST_USE:
            raise AttributeError(f"module 'pardas' has no attribute {name!r}")
        return getattr(_importlib.import_module(_AT_FIRST_USE[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
