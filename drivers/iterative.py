"""The iterative filter on three strongly nonlinear twins, and its local form with few members."""

from common.study import Study
from common.twins import Twin

import pardas
from pardas import LETKF, IEnKS

LOCAL = {"radius": 10.0, "inflation": 1.2, "rotate": True}
LORENZ63 = {"IEnKS": (IEnKS(inflation=1.02, rotate=True), 10, 0.31)}
SLOW = {"IEnKS": (IEnKS(inflation=1.2, rotate=True), 25, 0.46)}
FEW = {"local IEnKS": (IEnKS(**LOCAL), 10, None), "LETKF": (LETKF(**LOCAL), 10, None)}
HARD = {"IEnKS, lag 2": (IEnKS(lag=2, inflation=1.1, rotate=True), 40, 0.52)}

if __name__ == "__main__":
    study = Study(__doc__, seeds=7, quick_seeds=1)
    shorter, length, longer = [(6, 3)] * 3 if study.quick else [(50, 10), (220, 20), (550, 50)]
    lorenz63, lorenz96, start = pardas.Lorenz63(), pardas.Lorenz96(), 0.001**0.5
    Twin(lorenz63, 0.25, 2**0.5, 2**0.5, *longer).compare(study, "iterative_lorenz63", LORENZ63)
    Twin(lorenz96, 0.6, start, 1.0, *length).compare(study, "iterative_slow", SLOW)
    Twin(lorenz96, 0.6, start, 1.0, *shorter).compare(study, "iterative_local", FEW)
    Twin(lorenz96, 0.4, start, 0.5**0.5, *length, stride=2).compare(study, "iterative_hard", HARD)
