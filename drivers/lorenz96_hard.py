"""Lorenz-96 with every second entry observed, every 0.4 time units (Frei & Künsch 2013)."""

from common.study import Study
from common.twins import Twin

import pardas

ROWS = {
    f"{kind.__name__} {factor}": (kind(radius=14.56, inflation=factor, rotate=True), 40, None)
    for kind in (pardas.LETKF, pardas.LKNETF)
    for factor in (1.05, 1.1)
}

if __name__ == "__main__":
    study = Study(__doc__, seeds=7, quick_seeds=2)
    length = (20, 10) if study.quick else (1000, 100)
    twin = Twin(pardas.Lorenz96(), 0.4, 0.001**0.5, 0.5**0.5, *length, stride=2)
    twin.compare(study, "lorenz96_hard", ROWS)
