"""The Lorenz-63 twin of Sakov, Oliver & Bertino (2012), beside the scores that DAPPER lists."""

from common.study import Study
from common.twins import Twin

import pardas

ROWS = {
    "ETKF": (pardas.ETKF(inflation=1.02, rotate=True), 10, 0.60),
    "EnKF": (pardas.EnKF(inflation=1.01), 100, 0.56),
    "particle filter": (pardas.SIR(resample_below=0.2, jitter=0.9), 800, 0.28),
    "adaptive": (pardas.AdaptiveEnKFSIS(), 100, None),
    "adaptive, few members": (pardas.AdaptiveEnKFSIS(), 10, None),
}

if __name__ == "__main__":
    study = Study(__doc__, seeds=50, quick_seeds=2)
    length = (30, 10) if study.quick else (1000, 64)
    Twin(pardas.Lorenz63(), 0.25, 2**0.5, 2**0.5, *length).compare(study, "lorenz63", ROWS)
