"""Veros's ocean twin of examples/ocean: the LETKF against the open loop."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from common.study import WORLD, Study

import pardas

EXAMPLE = Path(__file__).parents[1] / "examples/ocean"
sys.path.append(str(EXAMPLE))

QUICK_MEMBERS = {"size": 8, "spin_up": 5, "adjust": 3}
QUICK_KEYS = {"twin.interval": 2, "twin.cycles": 4, "twin.burn_in": 2} | {
    f"observations.{source}.window": 4 for source in range(2)
}
UNITS = {"temp": (1, "K"), "u": (100, "cm/s"), "v": (100, "cm/s")}
DEPTH = 500


def runs(seed: int, quick: bool, output: Path) -> dict[str, xr.Dataset]:
    """All ranks share the members. Each seed has its own, and its own truth and data."""
    import spin_up

    with tempfile.TemporaryDirectory(dir=output) as scratch:
        folder = Path(WORLD.bcast(scratch))
        spin_up.make_members(folder, seed=seed, **(QUICK_MEMBERS if quick else {}))
        WORLD.Barrier()
        keys = {
            "seed": seed,
            "model.name": "acc:step",  # the module that has set Veros up already
            "ensemble.file": str(folder.absolute() / "member*.nc"),
            "twin.truth": str(folder.absolute() / "truth.nc"),
        } | (QUICK_KEYS if quick else {})
        return {
            name: pardas.run_experiment(
                EXAMPLE / "ocean.toml",
                output / f"ocean-{seed}" / name.lower().replace(" ", "-"),
                overrides=keys | own,
                overwrite=True,
                quiet=True,
            ).load()
            for name, own in {"LETKF": {}, "open loop": {"filter.name": "none"}}.items()
        }


def error(run: xr.Dataset, name: str) -> xr.DataArray:
    return run[f"{name}_mean"] - run[f"{name}_truth"]


def late_rms(field: xr.DataArray, keep: tuple[str, ...] = ()) -> xr.DataArray:
    """Over the wet cells, and the later half of the analyses."""
    late = field.isel(time=slice(field.sizes["time"] // 2, None))
    return np.sqrt((late**2).mean([dim for dim in late.dims if dim not in keep]))


def rows(seed: int, found: dict[str, xr.Dataset]):
    for name, (scale, units) in UNITS.items():
        own, free = (float(late_rms(error(run, name))) for run in found.values())
        spread = float(late_rms(found["LETKF"][f"{name}_spread"]))
        sizes = f"{scale * free:.3f}", f"{scale * own:.3f}"
        yield seed, name, units, *sizes, f"{own / free:.2f}", f"{spread / own:.2f}"


def plot(figure, found: dict[str, xr.Dataset]) -> None:
    *maps, profile = figure.subplots(1, 4, width_ratios=[1, 1, 1, 1.1])
    last = {name: run.isel(time=-1).sel(z=-DEPTH, method="nearest") for name, run in found.items()}
    prior, own = last["open loop"].temp_mean, last["LETKF"]
    fields = {
        "Truth − open loop": own.temp_truth - prior,
        "LETKF − open loop": own.temp_mean - prior,
        "Truth − LETKF": own.temp_truth - own.temp_mean,
    }
    most = float(abs(own.temp_truth - prior).quantile(0.995))
    for axes, (title, field) in zip(maps, fields.items(), strict=True):
        mesh = axes.pcolormesh(field.lon, field.lat, field, cmap="RdBu_r", vmin=-most, vmax=most)
        axes.set(title=title, xlabel="°E", facecolor="0.6", aspect="equal")
        axes.tick_params(labelleft=axes is maps[0])
    maps[0].set_ylabel("°N")
    is_profile = own.observation_source == 1
    _, y, x = np.unravel_index(
        own.observation_cell[is_profile].astype(int), found["LETKF"].temp_mean.shape[1:]
    )
    maps[1].plot(own.lon[x], own.lat[y], "k.", markersize=2)
    label = f"temperature at {-float(own.z):.0f} m on day {float(own.time):.0f}, K"
    figure.colorbar(mesh, ax=maps, label=label, shrink=0.85)
    for (name, run), colour in zip(found.items(), ("C0", "0.3"), strict=True):
        for field, style, what in (
            (error(run, "temp"), "-", "error"),
            (run.temp_spread, ":", "spread"),
        ):
            sizes = late_rms(field, keep=("z",))
            profile.plot(sizes, -run.z, style, color=colour, label=f"{name}, {what}")
    profile.set(title="Error by depth", xlabel="K", ylabel="m", xlim=(0, None), ylim=(2000, 0))
    figure.legend(loc="outside lower right", ncols=4, frameon=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--first-seed", type=int, default=0, help="the settings were chosen on 0")
    study = Study(__doc__, parser=parser)
    study.output.mkdir(parents=True, exist_ok=True)
    table, first = [], study.options.first_seed
    for seed in range(first, first + study.seeds):
        found = runs(seed, study.quick, study.output)
        table += rows(seed, found)
        if seed == first:
            study.draw("ocean", lambda figure, found=found: plot(figure, found), (11, 4))
    study.table(
        "RMSE over all wet cells, in the later half of the run",
        ["seed", "variable", "units", "open loop", "LETKF", "ratio", "spread / error"],
        table,
    )
