"""Small experiments that between them fill every part of the results and the checkpoint."""

import netCDF4
import numpy as np
import tomli_w

CYCLES, STOP = 6, 3
LEVELS = """\
date,index,value,error_std
2020-02-26,0,0.5,0.5
2020-02-27,1,0.25,0.25
2020-02-29,0,1.5,0.5
2020-03-01,1,1.0,1.0
2020-03-03,0,1.25,0.25
2020-03-05,1,0.75,1.0
"""
DECAY = """\
def step(state, t0, t1, rng, rate=0.1):
    return rng.normal(state * (1 - rate * (t1 - t0)), 0.1)
"""
TABLE = {
    "model": {"name": "random-walk", "size": 2},
    "ensemble": {"size": 40, "mean": 0.0, "std": 1.0},
    "observations": {"file": "levels.csv"},
}
TWIN = {
    "model": {"name": "lorenz96", "size": 12},
    "ensemble": {"size": 15, "std": 1.0},
    "observations": {"error_std": 1.0},
    "twin": {"cycles": CYCLES, "interval": 0.05, "stride": 2, "burn_in": 1},
}
PARAMETERS = TWIN | {
    "model": {"name": "decay.py:step", "rate": 0.3},
    "parameters": {"rate": {"mean": 0.4, "std": 0.1}},
    "ensemble": {"size": 15, "mean": [5.0, 8.0], "std": 1.0},
}
FILES = {
    "ensemble": {"file": "member*.nc", "variables": ["sst"]},
    "observations": {"file": "stations.csv", "error_std": 0.5},
}
FIRE = {
    "model": {"name": "wildfire", "shape": [33, 33], "spacing": 4.0, "burn": 20.0},
    "ensemble": {"size": 6, "std": {"temperature": 5.0, "fuel": 0.01}, "position_std": 4.0},
    "observations": {"error_std": 10.0},
    "twin": {"cycles": CYCLES, "interval": 4.0, "variable": "temperature"},
}


def using(tables, name, **arguments):
    return tables | {"filter": {"name": name, **arguments}}


RUNS = {
    "table-enkf": using(TABLE, "enkf"),
    "table-sis": using(TABLE, "sis"),
    "table-sir-with-jitter": using(TABLE, "sir", jitter=0.5, resample_below=1.0),
    "table-larger-proposal": using(TABLE, "enkf-sis", proposal_size=60),
    "table-nudging": using(TABLE, "nudging-sis"),
    "table-adaptive": using(TABLE, "adaptive-enkf-sis"),
    "twin-adaptive-inflation": using(TWIN, "etkf", inflation="adaptive", rotate=True),
    "twin-letkf": using(TWIN, "letkf", radius=4.0, inflation=1.05),
    "twin-etkf-is": using(TWIN, "etkf-is"),
    "parameters-denkf": using(PARAMETERS, "denkf"),
    "member-files-etkf": using(FILES | {"model": {"name": "decay.py:step"}}, "etkf"),
    "fire-morphing": using(FIRE, "morphing-enkf", field="temperature"),
}
ANALYSIS = using(FILES, "etkf")
# These filters' methods are still being improved, so a release does not fix their numbers.
FREE_TO_CHANGE = {"adaptive-enkf-sis", "morphing-enkf"}


def write_inputs(folder, tables):
    """Returns the experiment file."""
    (folder / "levels.csv").write_text(LEVELS)
    (folder / "decay.py").write_text(DECAY)
    if "file" in tables["ensemble"]:
        _write_members(folder, times=range(1, CYCLES + 1) if "model" in tables else [0])
    if "model" in tables:
        tables = tables | {"output": {"members_every": 2, "checkpoint_every": STOP}}
    (folder / "experiment.toml").write_text(tomli_w.dumps({"seed": 1, **tables}))
    return folder / "experiment.toml"


def _write_members(folder, times):
    rng = np.random.default_rng(0)
    for member in range(5):
        with netCDF4.Dataset(folder / f"member{member}.nc", "w") as file:
            axes = [("lat", [-10, 0, 10], "north"), ("lon", [170, 180, 190, 200], "east")]
            for name, values, direction in axes:
                file.createDimension(name, len(values))
                axis = file.createVariable(name, "f8", [name])
                axis[:], axis.units = values, f"degrees_{direction}"
            sst = file.createVariable("sst", "f8", ["lat", "lon"], fill_value=1e20)
            sst[:] = rng.normal(size=(3, 4))
            sst[0, 0] = np.ma.masked
    places = ["0,180", "5,195"]
    rows = [f"{time},{place},{rng.normal():.3f}\n" for time in times for place in places]
    (folder / "stations.csv").write_text("time,lat,lon,value\n" + "".join(rows))
