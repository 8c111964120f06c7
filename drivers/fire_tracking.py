"""Five cycles on a fire whose wind the members get wrong, seen in images or at 100 stations."""

import numpy as np
from common.fires import distance, draw_firelines, fire_count, firelines, over_members
from common.study import Study

import pardas
from pardas.fields import displaced

MORPHING = pardas.MorphingEnKF(field="temperature")
RUNS = {
    "no data": (pardas.EnKF(), "nothing"),
    "EnKF, images": (pardas.EnKF(), "image"),
    "morphing, images": (MORPHING, "image"),
    "morphing, stations": (MORPHING, "stations"),
}


def track(name: str, cells: int, members: int, cycles: int, seed: int):
    """Each cycle's mean distance from the true fireline and share with one fire; the last lines."""
    filter, seen = RUNS[name]
    shared = {"shape": (cells, cells), "spacing": 3, "burn": 200}
    model, side = pardas.Wildfire(**shared, wind_std=0.1), 3 * (cells - 1)
    start = np.tile(model.initial_state(), (members, 1))
    start = displaced(pardas.Ensemble.from_array(start, space=model.space), side / 12, seed=seed)
    times = 100.0 * np.arange(1, cycles + 1)
    nothing = [(time, pardas.Observations([np.nan], [0], 1)) for time in times]
    nature = pardas.Wildfire(**shared, wind=(0.1, 0.15), ignition=(0.36 * side, 0.36 * side))
    truth = pardas.Ensemble.from_array([nature.initial_state()], space=model.space)
    truths = [cycle.mean for cycle in pardas.assimilate(nature, truth, nothing, pardas.SIS())]
    rng = np.random.default_rng(seed)
    lattice = (np.arange(10) + 0.5) * cells // 10
    entries = {
        "nothing": np.arange(0),
        "image": np.arange(cells**2),
        "stations": np.add.outer(cells * lattice, lattice).astype(int).ravel(),
    }[seen]
    series = [
        (time, pardas.Observations(rng.normal(state[entries], 10), entries, 10))
        for time, state in zip(times, truths, strict=True)
    ]
    distances, single = [], []
    for cycle in pardas.assimilate(model, start, series, filter, seed=seed):
        own = over_members(cycle.ensemble, lambda u, t=truths[cycle.index]: distance(model, u, t))
        distances.append(own.mean())
        single.append(np.mean(over_members(cycle.ensemble, lambda u: fire_count(model, u)) == 1))
    return distances, (model, firelines(model, cycle.ensemble), truths[-1]), single


if __name__ == "__main__":
    study = Study(__doc__, seeds=3)
    cells, members, cycles = (49, 6, 1) if study.quick else (161, 40, 5)
    rows, pictures = [], {}
    for name in RUNS:
        runs = [track(name, cells, members, cycles, seed) for seed in range(study.seeds)]
        pictures[name] = runs[0][1]
        rows.append([name, *(f"{metres:.1f}" for metres in np.mean([run[0] for run in runs], 0))])
        rows[-1].append(f"{np.mean([run[2] for run in runs]):.0%}")
    title = f"Distance of {members} members from the true fireline (m); inf if a fire is out"
    study.table(title, ["", *(f"cycle {c + 1}" for c in range(cycles)), "one fire"], rows)
    study.draw("fire_tracking", lambda figure: draw_firelines(figure, pictures), (11, 3.4))
