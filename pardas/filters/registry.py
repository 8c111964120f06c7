"""The filters' names in experiment files."""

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
from pardas.filters.open_loop import OpenLoop
from pardas.filters.particle.sir import SIR
from pardas.filters.particle.sis import SIS

FILTERS: dict[str, type[Filter]] = {
    "enkf": EnKF,
    "etkf": ETKF,
    "denkf": DEnKF,
    "letkf": LETKF,
    "lknetf": LKNETF,
    "ienks": IEnKS,
    "sis": SIS,
    "sir": SIR,
    "enkf-sis": EnKFSIS,
    "adaptive-enkf-sis": AdaptiveEnKFSIS,
    "nudging-sis": NudgingSIS,
    "etkf-is": ETKFIS,
    "morphing-enkf": MorphingEnKF,
    "none": OpenLoop,
}
