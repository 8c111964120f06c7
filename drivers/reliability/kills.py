"""Runs that are killed at random moments, and must resume to the same bits. Linux only.

Each seed is one experiment, which this script starts as a job of its own and kills repeatedly.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from common.study import Study
from faults.killing import MOMENTS, VICTIMS, RestartTarget, Target

LARGE = ["model.size=2000", "twin.stride=20", "ensemble.size=21", "twin.cycles=45"]
# Wide enough that each rank writes its own share of the fields, into datasets that are not filled.
SHARED = ["model.size=17000", "twin.stride=200", "ensemble.size=5", "twin.cycles=30"]
# The preset, its changes and the number of ranks.
EXPERIMENTS = [
    ("lorenz96", ["filter.inflation=adaptive"], 2),
    ("nile", ["ensemble.size=200", "filter.name=adaptive-enkf-sis"], 2),
    ("lorenz96", [*LARGE, "filter={name='sir',jitter=0.5}", "model.noise_std=0.1"], 2),
    ("nile", ["ensemble.size=100", "filter.proposal_size=150"], 3),
    ("lorenz96", [*SHARED, "filter={name='etkf',inflation=1.02}"], 2),
]
QUICK = ("lorenz96", ["twin.cycles=20"], 1)
AIMS = [*MOMENTS, "checkpoint", "results", "results"]


def trial(quick, seed):
    rng = np.random.default_rng(seed)
    preset, changes, ranks = QUICK if quick else EXPERIMENTS[seed % len(EXPERIMENTS)]
    with tempfile.TemporaryDirectory() as folder:
        settings = [*changes, f"seed={seed}", "output.members_every=3"]
        target = Target(preset, settings, ranks, Path(folder))
        victims = VICTIMS[:1] if quick else rng.permutation(4 * VICTIMS)
        kills = [target.kill(str(victim), str(rng.choice(AIMS)), rng) for victim in victims]
        target.finish()
    return kills


def restart_trial(quick, seed):
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        target = RestartTarget(12 if quick else 90, (1, 2, 3), Path(folder))
        victims = VICTIMS[:1] if quick else rng.permutation(5 * VICTIMS)
        aims = ["checkpoint", "no write"]  # which is mostly while programs run
        kills = [target.kill(str(victim), str(rng.choice(aims)), rng) for victim in victims]
        target.finish()
    return kills


if __name__ == "__main__":
    restarts = "one run of a program on restart files instead, on 1, 2 and 3 ranks in turn"
    study = Study(__doc__, seeds=len(EXPERIMENTS), restarts=restarts)
    chosen, seeds = (restart_trial, 1) if study.modes else (trial, None)
    kills = [
        kill for part in study.over_seeds(partial(chosen, study.quick), seeds) for kill in part
    ]
    by_victim = {victim: [kill for kill in kills if kill.victim == victim] for victim in VICTIMS}
    study.table(
        f"{len(kills)} kills, by the write that was under way; every run ended with the same bits",
        ["killed", *MOMENTS, "longest survival (s)"],
        (
            [
                victim,
                *(sum(kill.moment == moment for kill in own) for moment in MOMENTS),
                f"{max(kill.seconds for kill in own):.1f}",
            ]
            for victim, own in by_victim.items()
            if own
        ),
    )

    def plot(figure):
        axes = figure.subplots()
        for victim, own in by_victim.items():
            axes.scatter([k.cycles_done for k in own], [k.seconds for k in own], label=victim)
        axes.set(xlabel="cycles done at the kill", ylabel="seconds until no process is left")
        figure.legend(title="killed", loc="outside right upper")

    study.draw("kills", plot, (6.5, 3.5))
