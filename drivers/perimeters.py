"""The `fire` example on the Cerro Pelado fire: each forecast's overlap with the next perimeter.

The perimeters are cerro-pelado.geojson in the folder that PARDAS_REFERENCE_DATA names. Without
that, or with --quick, the fire is made up.
"""

import importlib
import os
import sys
from pathlib import Path

import numpy as np
from common.study import WORLD, Study, mean_and_error

CREDIT = "Cerro Pelado (US National Interagency Fire Center, by way of the Los Angeles Times)"


def main() -> None:
    study = Study(__doc__, seeds=3)
    sys.path.insert(0, str(Path(__file__).parents[1] / "examples/fire"))
    example = importlib.import_module("fire")
    folder, data = study.output / "perimeters", os.environ.get("PARDAS_REFERENCE_DATA")
    is_real = bool(data) and not study.quick
    file = Path(data, "cerro-pelado.geojson") if is_real else folder / "made-up.geojson"
    folder.mkdir(parents=True, exist_ok=True)
    for turn in range(WORLD.size):  # all write the same files
        if turn == WORLD.rank:
            if not is_real:
                example.write_made_up_fire(file, days=4 if study.quick else 9)
            fire = example.Fire(file, folder)
        WORLD.Barrier()

    times, shapes, _ = fire.perimeters
    letkf = fire.filter("letkf")
    filters = {
        "morphing": {},
        "LETKF": letkf,
        "LETKF, cut off": {"filter": letkf["filter"]},
        "none": fire.filter("none"),
    }
    forecasts = {
        name: [fire.forecasts(keys | {"seed": seed}) for seed in range(study.seeds)]
        for name, keys in filters.items()
    }
    forecasts["persistence"] = [shapes[:-1]]
    forecasts["gridded"] = [[example.burnt(fire.distance(s), fire.x, fire.y) for s in shapes[:-1]]]
    scores = {
        name: np.array([list(map(example.overlap, run, shapes[1:])) for run in runs])
        for name, runs in forecasts.items()
    }

    third = max(1, len(times) // 3 - 1)  # the forecasts of the first third of the perimeters
    spans = {"first third": slice(third), "the rest": slice(third, None), "all": slice(None)}
    rows = [
        [example.spelt(time), *(f"{own[:, at].mean():.3f}" for own in scores.values())]
        for at, time in enumerate(times[1:])
    ]
    for label, span in spans.items():
        rows.append([label, *(mean_and_error(own[:, span].mean(1)) for own in scores.values())])
    title = CREDIT if is_real else "A made-up fire"
    study.table(f"{title}: intersection over union", ["forecast for", *scores], rows)

    def plot(figure):
        panel = figure.subplots()
        for name, own in scores.items():
            panel.plot(times[1:], own.mean(axis=0), ".-", label=name)
        panel.set(title=title, ylabel="intersection over union", ylim=(0, 1))
        panel.legend()
        figure.autofmt_xdate()

    study.draw("perimeters", plot, (9, 4))


if __name__ == "__main__":
    main()
