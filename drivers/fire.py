"""One image of a fire 300 m from where the members have it (Mandel & Beezley 2007, section 4.4)."""

from dataclasses import replace
from functools import partial

import numpy as np
from common.fires import distance, draw_firelines, fire_count, firelines, over_members
from common.study import Study

import pardas
from pardas.fields import RandomField, displaced

FILTERS = {
    "EnKF": pardas.EnKF(),
    "morphing EnKF": pardas.MorphingEnKF(field="temperature"),
    "morphing EnKF-SIS": pardas.MorphingEnKF(field="temperature", filter=pardas.EnKFSIS()),
}


def experiment(model: pardas.Wildfire, members: int, seed: int):
    side = model.spacing * (model.shape[0] - 1)
    truth = replace(model, ignition=(0.28 * side, 0.72 * side)).initial_state()
    noise = RandomField(model.space, "sine", decay=2, std={"temperature": 5, "fuel": 0.01})
    prior = displaced(
        noise.ensemble(members, model.initial_state(), seed=seed), side / 10, seed=seed
    )
    image, fuel = np.split(prior.local, 2, axis=1)
    np.maximum(image, 300, out=image)
    np.clip(fuel, 0, 1, out=fuel)
    pixels = np.arange(image.shape[1])
    values = np.random.default_rng(seed).normal(truth[pixels], 10)
    return truth, prior, pardas.Observations(values, pixels, 10)


def row(model: pardas.Wildfire, ensemble: pardas.Ensemble, truth: np.ndarray) -> list[str]:
    distances = over_members(ensemble, lambda state: distance(model, state, truth))
    single = np.isfinite(distances) & (over_members(ensemble, partial(fire_count, model)) == 1)
    mean = distances[ensemble.weights > 0] @ ensemble.weights[ensemble.weights > 0]
    extremes = [
        over_members(ensemble, lambda state, part=part, end=end: end(np.split(state, 2)[part]))
        for part in (0, 1)
        for end in (np.min, np.max)
    ]
    ranges = [f"{low.min():.4g} to {high.max():.4g}" for low, high in (extremes[:2], extremes[2:])]
    return [f"{mean:.1f}", str(single.sum()), *ranges]


if __name__ == "__main__":
    study = Study(__doc__)
    shape, burn, members = ((65, 65), 120, 12) if study.quick else ((321, 321), 500, 100)
    model = pardas.Wildfire(shape=shape, spacing=3, burn=burn)
    rows, pictures = [], {}
    for seed in range(study.seeds):
        truth, prior, data = experiment(model, members, seed)
        for name in ("prior", *FILTERS):
            ensemble = FILTERS[name].analyse(prior, data, seed=seed) if name in FILTERS else prior
            rows.append([seed, name, *row(model, ensemble, truth)])
            pictures.setdefault(name, (model, firelines(model, ensemble), truth))
            if name == "morphing EnKF":
                later = [(60, pardas.Observations([np.nan], [0], 1))]
                (cycle,) = pardas.assimilate(model, ensemble, later, pardas.EnKF())
                true = pardas.Ensemble.from_array(truth[None], space=model.space)
                (truly,) = pardas.assimilate(model, true, later, pardas.SIS())
                rows.append([seed, "  60 s later", *row(model, cycle.ensemble, truly.mean)])
    header = ["seed", "", "distance (m)", "members with one fire", "temperature (K)", "fuel"]
    study.table(f"{members} members on {shape[0]} × {shape[1]} cells", header, rows)
    study.draw("fire", lambda figure: draw_firelines(figure, pictures), (11, 3.4))
