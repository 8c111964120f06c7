"""`pardas list` and `pardas show`."""

from argparse import Namespace

from pardas.cli import shipped
from pardas.experiment.settings import presets
from pardas.filters.registry import FILTERS
from pardas.models.registry import MODELS
from pardas.parallel.launch import is_first_rank


def list_parts(_: Namespace) -> None:
    sections = {
        "Presets": {name: presets.description(name) for name in presets.presets()},
        "Examples": {name: shipped.description(path) for name, path in shipped.examples().items()},
        "Models": {name: _first_line(kind) for name, kind in MODELS.items()},
        "Filters": {name: _first_line(kind) for name, kind in FILTERS.items()},
    }
    for heading, parts in sections.items() if is_first_rank() else []:
        print(heading, *(f"  {name:<19}{text}" for name, text in parts.items()), sep="\n")


def _first_line(kind: type) -> str:
    return (kind.__doc__ or "").partition("\n")[0].rstrip(".")


def show_preset(options: Namespace) -> None:
    text = presets.show(options.preset)
    if is_first_rank():
        print(text, end="")
