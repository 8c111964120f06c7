"""Lorenz-96 with every second entry observed, every 0.4 time units (Frei & Künsch 2013)."""

from common.study import Study
from common.twins import Twin

import pardas

LOCAL = {"radius": 14.56, "inflation": 1.05, "rotate": True}
ROWS = {"LETKF": (pardas.LETKF(**LOCAL), 40, None), "LKNETF": (pardas.LKNETF(**LOCAL), 40, None)}

if __name__ == "__main__":
    study = Study(__doc__, seeds=7, quick_seeds=2)
    length = (20, 10) if study.quick else (1000, 100)
    twin = Twin(pardas.Lorenz96(), 0.4, 0.001**0.5, 0.5**0.5, *length, stride=2)
    twin.compare(study, "lorenz96_hard", ROWS)
