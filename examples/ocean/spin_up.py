"""Make the first members and the truth, as netCDF files in members/.

All are drawn alike: Veros is spun up once, its temperature is disturbed at random, and the currents
are given time to adjust.
"""

import argparse
from pathlib import Path

import acc
import numpy as np
import xarray as xr
from mpi4py import MPI
from scipy.ndimage import gaussian_filter

HEAVE = 50.0  # metres by which the first vertical mode lifts the isotherms; mode m has 1/m of that
MODES = 4
WARMING, WARMED_DEPTH = 0.5, 150.0  # kelvin at the surface, and the metres over which that decays
SMOOTHING = 2.5  # cells of 2°, which gives a correlation of 1/e at 10°
COORDINATES = {
    "zt": {"units": "m", "positive": "up"},
    **{name: {"units": "degrees_north"} for name in ("yt", "yu")},
    **{name: {"units": "degrees_east"} for name in ("xt", "xu")},
}
FIELDS = {"temp": ("degC", "maskT"), "u": ("m/s", "maskU"), "v": ("m/s", "maskV")}


def make_members(folder, size=16, seed=0, spin_up=180, adjust=20):
    """Each rank spins up for itself, and makes its share of the files."""
    world, alone = MPI.COMM_WORLD, MPI.COMM_SELF
    ocean, restart = acc.setup(alone).state, {}
    start = acc.step(acc.save(ocean, restart), 0, spin_up, None, restart, alone)
    folder.mkdir(parents=True, exist_ok=True)
    names = ["truth", *(f"member{number:02}" for number in range(size))]
    for number in range(world.rank, len(names), world.size):
        rng, kept = np.random.default_rng([seed, number]), dict(restart)
        state = start | {"temp": disturbed(start["temp"], ocean.variables, rng)}
        state = acc.step(state, 0, adjust, None, kept, alone)
        as_dataset(ocean, state, kept).to_netcdf(folder / f"{names[number]}.nc")


def disturbed(temp, vs, rng):
    """Isotherms heaved through the whole depth, and a warmer or cooler upper ocean."""

    def smooth_field():
        """Of variance 1. It is cut from a taller one, so that only east and west join."""
        _, rows, columns = temp.shape
        smooth = gaussian_filter(rng.standard_normal((2 * rows, columns)), SMOOTHING, mode="wrap")
        return smooth[:rows] * 2 * np.sqrt(np.pi) * SMOOTHING

    z = vs.zt[:, None, None]
    heave = sum(
        HEAVE / mode * np.sin(mode * np.pi * z / vs.dzt.sum()) * smooth_field()
        for mode in range(1, MODES + 1)
    )
    warming = WARMING * np.exp(z / WARMED_DEPTH) * smooth_field()
    return temp - heave * np.gradient(temp, vs.zt, axis=0) + warming * vs.maskT[2:-2, 2:-2].T


def as_dataset(ocean, state, kept):
    """The analysed fields on their coordinates; and the restart, which pardas leaves alone."""
    dataset = xr.Dataset()
    for name, attributes in COORDINATES.items():
        values = getattr(ocean.variables, name)
        dataset.coords[name] = name, values if name == "zt" else values[2:-2], attributes
    for name, (units, mask) in FIELDS.items():
        values = np.where(getattr(ocean.variables, mask)[2:-2, 2:-2].T, state[name], np.nan)
        dataset[name] = ocean.var_meta[name].dims[2::-1], values, {"units": units}
    for name, values in kept.items():
        dims = ocean.var_meta[name.removeprefix("restart_")].dims or ()
        dataset[name] = [f"restart_{dim}" for dim in dims], values
    return dataset


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=16, help="members (default 16)")
    parser.add_argument("--seed", type=int, default=0)
    make_members(Path(__file__).with_name("members"), **vars(parser.parse_args()))
