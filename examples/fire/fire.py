"""Forecast each of a fire's perimeters from those before, and map it against what was seen."""

import argparse
import shutil
import sys
import tomllib
import warnings
from pathlib import Path

import numpy as np
import shapely
import tomli_w
from made_up import write_made_up_fire
from maps import burnt, draw, overlap, spelt

import pardas

HERE = Path(__file__).parent
CELLS = 4000  # in the grid, about
# In cells: the room round the perimeters, their error, the distance past which the state is cut
# off, and the LETKF's radius.
MARGIN, ERROR, BAND, RADIUS = 6, 0.3, 4, 4


class Fire:
    """The experiment that fire.toml and a file of perimeters make, written into `folder`."""

    def __init__(self, file, folder):
        tables = tomllib.loads((HERE / "fire.toml").read_text(encoding="utf-8-sig"))
        keys = tables["observations"]
        reading = {key: keys[key] for key in keys.keys() & {"time_column", "keep", "date_format"}}
        self.perimeters = times, shapes, centre = pardas.read_perimeters(file, **reading)
        if len(times) < 2:
            raise pardas.InputError(f"{file} has one time, and a forecast needs another to meet")
        half = np.abs(shapely.total_bounds(shapes)).reshape(2, 2).max(axis=0)
        cell = float(f"{np.sqrt(4 * half.prod() / CELLS) * 1.25:.2g}")
        self.cell = cell = tables["model"].setdefault("spacing", cell)
        self.x, self.y = (cell * np.arange(-n, n + 1) for n in np.ceil(half / cell) + MARGIN)

        folder.mkdir(parents=True, exist_ok=True)
        np.save(folder / "first.npy", self.distance(shapes[0]))
        shutil.copyfile(HERE / "spread.py", folder / "spread.py")
        tables["model"]["first"] = str(folder.resolve() / "first.npy")
        if isinstance(times[0], float):  # dates count from the first already
            tables["ensemble"]["start_time"] = times[0]
        lengths = {"std": cell / 2, "min": -BAND * cell, "max": BAND * cell}
        tables["variables"]["distance"] = lengths | tables["variables"]["distance"]
        place = {"file": str(file.resolve()), "centre": centre}
        tables["observations"] = {"error_std": ERROR * cell} | keys | place
        self.experiment = folder / "fire.toml"
        self.experiment.write_text(tomli_w.dumps(tables), encoding="utf-8")

    def distance(self, shape):
        points = shapely.points(*np.meshgrid(self.x, self.y))
        return shape.boundary.distance(points) * np.where(shape.contains(points), -1, 1)

    def filter(self, name):
        """The overrides that put "letkf" or "none" in place of morphing."""
        if name == "none":
            return {"filter": {"name": name}}
        # Where distances are cut off, members agree, so the LETKF is slow to follow a long run.
        uncut = {"variables.distance.min": None, "variables.distance.max": None}
        return {"filter": {"name": name, "radius": RADIUS * self.cell}} | uncut

    def forecasts(self, overrides=None, out=None):
        """For each perimeter after the first, where the mean forecast has burnt."""
        results = pardas.run_experiment(
            self.experiment, out, overrides=overrides, overwrite=out is not None, quiet=True
        )
        return [burnt(field, self.x, self.y) for field in results.distance_forecast_mean.values[1:]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="perimeters in GeoJSON")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/fire"))
    options = parser.parse_args()
    # Far from the front all members are cut off at the same distance, as the data are.
    warnings.filterwarnings("ignore", "an observed entry has no spread")
    folder, file = options.output, options.file
    if folder.resolve() == HERE.resolve():
        parser.error("the output would overwrite fire.toml; name another folder")
    if file is None:
        folder.mkdir(parents=True, exist_ok=True)
        write_made_up_fire(file := folder / "made-up.geojson")
        print(f"No file was given, so this fire is made up: {file}")
    fire = Fire(file, folder)
    times, shapes, _ = fire.perimeters
    print(f"{len(times)} perimeters, on {len(fire.y)} × {len(fire.x)} cells of {fire.cell:g} km")

    forecasts = {}
    for name in ("morphing", "letkf", "none"):
        overrides = None if name == "morphing" else fire.filter(name)
        forecasts[name] = fire.forecasts(overrides, folder / name)
        draw(
            folder / f"{name}.png", f"{file.name}, filter: {name}", fire.perimeters, forecasts[name]
        )
    forecasts["persistence"] = shapes[:-1]
    scores = np.transpose([list(map(overlap, own, shapes[1:])) for own in forecasts.values()])
    print("Intersection over union of each forecast with the perimeter then mapped:")
    print(" " * 16 + "".join(f"{name:>12}" for name in forecasts))
    for label, row in [*zip(map(spelt, times[1:]), scores, strict=True), ("mean", scores.mean(0))]:
        print(f"{label:<16}" + "".join(f"{score:12.3f}" for score in row))
    print(f"Maps: morphing.png, letkf.png and none.png in {folder}")


if __name__ == "__main__":
    try:
        main()
    except (pardas.InputError, tomllib.TOMLDecodeError, OSError) as error:
        print(f"fire.py: error: {error}", file=sys.stderr)
        sys.exit(2)
