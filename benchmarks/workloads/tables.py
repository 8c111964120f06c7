"""Loading a long table of stations, against a tenth of it and against pandas' parser alone."""

from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.harness import Cases, Figure, Measured, Workload
from pardas.experiment.building.observing.feed import Feed
from pardas.experiment.building.observing.instrument import build_instrument
from pardas.experiment.building.observing.measurements import FileMeasurements
from pardas.experiment.settings.reading import read_source
from pardas.experiment.settings.validation import validated
from pardas.parallel.team import Team
from pardas.state.cells import Cells
from pardas.state.description import State, Variable
from pardas.state.places import Grid

ROWS, STATIONS = 10**6, 500
AXES = {"lat": np.arange(89.5, -90, -1), "lon": np.arange(0.5, 360)}


def title(scale: int) -> str:
    return f"Long table: {ROWS:,} rows of 7 columns, interpolated to a 1° grid"


def write(path: Path, rows: int) -> None:
    rng, row = np.random.default_rng(1), np.arange(rows)
    columns = {
        "time": np.datetime64("2020-01-01T00") + row // STATIONS,
        "station": np.char.add("S", (row % STATIONS).astype(str)),
        "variable": "sst",
        "lat": rng.uniform(-80, 80, rows).round(4),
        "lon": rng.uniform(-180, 180, rows).round(4),
        "value": np.where(rng.random(rows) < 0.05, np.nan, rng.normal(15, 5, rows).round(3)),
        "error_std": rng.uniform(0.1, 1, rows).round(2),
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def loader(team: Team, folder: TemporaryDirectory[str], rows: int) -> Callable[[], object]:
    cells = Cells(AXES, placed_by=("lat", "lon"), periods={"lon": 360.0})
    state = State([Variable("sst", Grid(cells.shape), cells)])
    write(Path(folder.name, f"{rows}.csv"), rows)

    def load() -> object:
        source = read_source("nile", [f"observations.file={folder.name}/{rows}.csv"], team)
        source.values["observations"].pop("columns", None)
        del source.values["ensemble"]["start_time"]
        settings = validated(source)
        instrument = build_instrument(source, settings.observations, np.zeros(state.width))
        return FileMeasurements([Feed(source, settings, instrument, state)], None, team)

    return load


def cases(team: Team, scale: int) -> Cases:
    folder = TemporaryDirectory()  # removed when the cases, which hold it, are gone
    return {
        "load": loader(team, folder, ROWS),
        "a tenth": loader(team, folder, ROWS // 10),
        "pandas": lambda: pd.read_csv(Path(folder.name, f"{ROWS}.csv"), parse_dates=["time"]),
    }


def figures(on: Mapping[int, Measured], scale: int) -> list[Figure]:
    seconds = on[1].seconds
    return [
        Figure("time / that of a tenth of the rows", seconds["load"] / seconds["a tenth"], most=13),
        Figure("time / pandas.read_csv", seconds["load"] / seconds["pandas"]),
        Figure("extra bytes per row", on[1].extra_bytes / ROWS),
    ]


WORKLOAD = Workload(title, cases, figures, ranks=(1,))
