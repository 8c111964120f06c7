"""What all figures share: their look, their time axis, and the way into the page."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Protocol

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pardas.arrays import Array
from pardas.io.results.reader import Meaning

ESTIMATE, DATA, TRUTH, FAINT = "#1f6fb2", "#d1495b", "#222222", "#8d99a6"
OUTLOOK, OTHERS = "#c77700", ("#2e8b57", "#7b4fa3", "#8c564b", "#17a2b8", "#6b6b6b")
SMOOTHER = "#1b8a5a"
WIDTH = 10.0  # inches

_STYLE = {
    "text.parse_math": False,  # a name with dollar signs is no formula
    "svg.fonttype": "none",  # the browser has letters that Matplotlib's font lacks
    "svg.hashsalt": "pardas",
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "date.converter": "concise",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
}


class Dated(Protocol):
    @property
    def epoch(self) -> Any: ...


@dataclass(frozen=True)
class Picture:
    caption: str
    svg: bytes


@contextmanager
def report_style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(WIDTH, rows * height + 0.5), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def finish(figure: Figure, caption: str) -> Picture:
    stream = io.BytesIO()
    figure.savefig(stream, format="svg", dpi=110, metadata={"Date": None, "Creator": None})
    return Picture(caption, stream.getvalue())


def label(text: str) -> str:
    """A user's name, short and without the characters that SVG forbids."""
    text = re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)
    return text if len(text) <= 50 else f"{text[:49]}…"


def with_units(name: str, meaning: Meaning) -> str:
    return f"{name} ({meaning.units})" if meaning.units else name


def when(run: Dated, times: Array) -> Any:
    """As dates if the run had them. Those of a model's calendar are drawn in days."""
    if not isinstance(run.epoch, datetime):
        return times
    return np.datetime64(run.epoch, "ms") + np.rint(times * 86_400_000).astype("timedelta64[ms]")


def time_label(run: Dated) -> str:
    if run.epoch is None:
        return "time"
    if isinstance(run.epoch, datetime):
        return ""
    return f"days since {moment(run, 0.0)}, in the {run.epoch.calendar} calendar"


def moment(run: Dated, time: float) -> str:
    if run.epoch is None:
        return f"time {time:.10g}"
    if isinstance(run.epoch, datetime):
        return str(np.datetime_as_string(when(run, np.array(time)), "auto"))
    return str(run.epoch + timedelta(seconds=round(time * 86_400))).removesuffix(" 00:00:00")


def shared_legend(figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside upper right", ncols=min(len(entries), 6))
