"""The Lorenz-96 twin of Sakov & Oke (2008), beside the scores that DAPPER lists."""

from common.study import Study
from common.twins import Twin

import pardas

ROWS = {
    "EnKF": (pardas.EnKF(inflation=1.06), 40, 0.22),
    "ETKF": (pardas.ETKF(inflation=1.013, rotate=True), 24, 0.18),
    "DEnKF": (pardas.DEnKF(inflation=1.01), 40, 0.18),
    "LETKF": (pardas.LETKF(radius=14.56, inflation=1.04, rotate=True), 7, 0.22),
    "adaptive": (pardas.AdaptiveEnKFSIS(), 40, None),
}

if __name__ == "__main__":
    study = Study(__doc__, seeds=7, quick_seeds=2)
    length = (30, 10) if study.quick else (1000, 400)
    Twin(pardas.Lorenz96(), 0.05, 0.001**0.5, 1, *length).compare(study, "lorenz96", ROWS)
