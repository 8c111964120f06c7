"""`pardas analyse` from start to end, in turns with the latest release on the same files."""

import atexit
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from benchmarks.harness import Cases, Figure, Measured, Usage, Workload
from pardas.parallel.team import Team
from tests.launch import start
from tests.promises.releases import RELEASES, ROOT, unpack

MEMBERS = 40
MEANS = {"temp": 15, "salt": 35}
LAT, LON = np.linspace(-59.75, 59.75, 240), np.linspace(0.25, 179.75, 360)
FILTERS = {"ETKF": 'name = "etkf"', "LETKF": 'name = "letkf"\nradius = 150'}
# The most that each may take of the release's time.
TARGETS = {"ETKF": 1 / 2, "LETKF": 1 / 3}


@dataclass(frozen=True)
class Job:
    is_smooth: bool = False
    is_ocean: bool = False  # masked and compressed. It has no target, as zlib takes most time
    filters: tuple[str, ...] = tuple(FILTERS)
    levels: int = 30
    stations: int = 50_000

    @property
    def workload(self) -> Workload:
        return Workload(self.title, self.cases, self.figures, ranks=(1,), whole_jobs=True)

    @property
    def land(self) -> NDArray[np.bool_]:
        """Hills, which widen with depth."""
        level, row, column = np.ogrid[: self.levels, : len(LAT), : len(LON)]
        hills = np.sin(row / 30) * np.cos(column / 40) > 0.4 - 0.5 * level / self.levels
        return np.asarray(hills & self.is_ocean)

    def title(self, scale: int) -> str:
        kind = ("smooth" if self.is_smooth else "white") + ", masked, compressed" * self.is_ocean
        return (
            f"pardas analyse: {MEMBERS} members of {len(MEANS)} × {self.levels} × {len(LAT)} × "
            f"{len(LON)} ({kind}), {self.stations:,} stations"
        )

    def cases(self, team: Team, scale: int) -> Cases:
        folder = Path(tempfile.mkdtemp())
        atexit.register(shutil.rmtree, folder)
        (folder / "code").mkdir()
        trees = {"now": ROOT, "release": unpack([*RELEASES][-1], folder / "code")}
        jobs = [(filter, who) for filter in self.filters for who in trees]
        replace(self, levels=2, stations=500).write(folder / "warm-up", members=4)
        for filter, who in jobs:  # which compiles and caches
            _analyse(folder / "warm-up", filter, who, trees[who])
        self.write(folder, MEMBERS)
        return {f"{f}, {who}": partial(_analyse, folder, f, who, trees[who]) for f, who in jobs}

    def write(self, folder: Path, members: int) -> None:
        (folder / "members").mkdir(parents=True)
        rng, depths = np.random.default_rng(0), 5.0 + 10 * np.arange(self.levels)
        for number in range(members):
            self._write_member(folder / "members" / f"{number}.nc", depths, rng)
        places = [rng.uniform(axis[0], axis[-1], self.stations) for axis in (LAT, LON, depths)]
        rows = np.column_stack([*places, rng.normal(MEANS["temp"], 1, self.stations)])
        header = "variable,lat,lon,depth,value"
        np.savetxt(folder / "data.csv", rows, "temp" + ",%.4f" * 4, header=header, comments="")
        for name, keys in FILTERS.items():
            (folder / f"{name}.toml").write_text(
                f'[ensemble]\nfile = "members/*.nc"\nvariables = {[*MEANS]}\n'
                f'[observations]\nfile = "data.csv"\nerror_std = 0.5\n[filter]\n{keys}\n'
            )

    def _write_member(
        self, path: Path, depths: NDArray[np.float64], rng: np.random.Generator
    ) -> None:
        axes = {"depth": (depths, "m"), "lat": (LAT, "degrees_north"), "lon": (LON, "degrees_east")}
        land = self.land
        with netCDF4.Dataset(path, "w") as file:
            for name, (values, units) in axes.items():
                file.createDimension(name, len(values))
                axis = file.createVariable(name, "f8", (name,))
                axis[:], axis.units = values, units
            for name, mean in MEANS.items():
                noise = rng.standard_normal(land.shape, np.float32)
                if self.is_smooth:
                    noise = gaussian_filter(noise, 3, mode="wrap")
                variable = file.createVariable(
                    name, "f4", (*axes,), zlib=self.is_ocean, complevel=1, fill_value=1e20
                )
                variable[:] = np.where(land, 1e20, mean + noise / noise.std())

    def figures(self, on: Mapping[int, Measured], scale: int) -> list[Figure]:
        seconds, peaks, found = on[1].seconds, on[1].peak_bytes, []
        ensemble = 8 * MEMBERS * len(MEANS) * int(np.count_nonzero(~self.land))
        for name in self.filters:
            share, most = (None, None) if self.is_ocean else (TARGETS[name], 1.3)
            now, release = f"{name}, now", f"{name}, release"
            found += [
                Figure(
                    f"{name}: time / the release's", seconds[now] / seconds[release], most=share
                ),
                Figure("  in CPU time", seconds[f"{now}, CPU"] / seconds[f"{release}, CPU"]),
                Figure(f"{name}: peak memory / ensemble", peaks[now] / ensemble, most=most),
                Figure("  the release's", peaks[release] / ensemble),
            ]
        return found


def _analyse(folder: Path, filter: str, who: str, tree: Path) -> Usage:
    """Run the command of the code in `tree`. The release's turn also compares the two outputs."""
    out, began = folder / who, time.perf_counter()
    command = ("-m", "pardas", "analyse", folder / f"{filter}.toml", "-o", out)
    with start(*command, cwd=tree, stdout=subprocess.DEVNULL) as job:
        _, status, usage = os.wait4(job.pid, 0)
    seconds = time.perf_counter() - began
    if status:
        raise RuntimeError(f"the {filter} of {tree} failed")
    (out / "0.nc").replace(folder / f"{who}.nc")
    shutil.rmtree(out)
    if who == "release":
        with (
            netCDF4.Dataset(folder / "now.nc") as now,
            netCDF4.Dataset(folder / f"{who}.nc") as old,
        ):
            for name in MEANS:
                np.testing.assert_array_max_ulp(now[name][:].data, old[name][:].data)
    return Usage(seconds, usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss)
