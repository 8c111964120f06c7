"""The states between two fires, by morphing and by blending (Mandel & Beezley 2007, figure 10)."""

import numpy as np
from common.study import Study

from pardas.models.wildfire import Wildfire
from pardas.morphing import morph, register

FRACTIONS = (0, 0.25, 0.5, 0.75, 1)
FIRELINE = 800


def temperature(points, ignition, **options):
    """`ignition` is in shares of the domain's side."""
    side = 2.0 * (points - 1)
    model = Wildfire(shape=(points, points), ignition=np.multiply(ignition, side), **options)
    return model.initial_state().reshape(2, points, points)[0]


def plot(figure, sequences):
    panels = figure.subplots(len(sequences), len(FRACTIONS), sharex=True, sharey=True)
    hottest = np.max(list(sequences.values()))
    for row, (name, states) in zip(panels, sequences.items(), strict=True):
        row[0].set_ylabel(name)
        for axes, state in zip(row, states, strict=True):
            image = axes.imshow(state, origin="lower", cmap="inferno", vmin=300, vmax=hottest)
            axes.set(xticks=[], yticks=[])
    for axes, fraction in zip(panels[0], FRACTIONS, strict=True):
        axes.set_title(f"λ = {fraction:g}")
    figure.colorbar(image, ax=panels, label="temperature (K)")


if __name__ == "__main__":
    study = Study(__doc__)
    points = 97 if study.quick else 257
    template = temperature(points, (0.7, 0.25), burn=1.4 * points)
    field = temperature(points, (0.32, 0.63), burn=2.5 * points, wind=(0, 0.03))
    warp = register(field, template)
    sequences = {
        "morphed": [morph(template, field, warp, fraction) for fraction in FRACTIONS],
        "blended": [template + fraction * (field - template) for fraction in FRACTIONS],
    }
    study.table(
        f"Peak temperature (K) and cells above {FIRELINE} K, on a {points} × {points} grid",
        ["λ", *sequences],
        [
            [fraction, *(f"{state.max():.0f}, {np.sum(state > FIRELINE)}" for state in states)]
            for fraction, *states in zip(FRACTIONS, *sequences.values(), strict=True)
        ],
    )
    study.draw("morph_sequence", lambda figure: plot(figure, sequences), (10, 3.9))
