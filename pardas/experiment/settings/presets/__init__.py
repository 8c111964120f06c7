"""The experiments that come with pardas. A file's first line says what it is."""

import json
import re
from pathlib import Path

from pardas.arrays import require_choice

FOLDER = Path(__file__).parent
DEFAULT = "lorenz96"


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def description(name: str) -> str:
    return show(name).partition("\n")[0].removeprefix("# ")


def show(name: str) -> str:
    """A preset's text, with its data file's full path, so that a copy runs from anywhere."""
    require_choice("preset", name, presets())
    return re.sub(
        r'^file = "(.*?)"',
        lambda match: f"file = {json.dumps(str(FOLDER / match[1]), ensure_ascii=False)}",
        presets()[name].read_text(encoding="utf-8"),
        flags=re.MULTILINE,
    )
