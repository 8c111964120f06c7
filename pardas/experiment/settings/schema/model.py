"""The [model] table."""

from typing import Any

from pydantic import model_validator

from pardas.experiment.settings.schema.base import Component


class ModelTable(Component):
    """A model checks its other keys itself."""

    @model_validator(mode="before")
    @classmethod
    def _name_after_program(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or "command" not in keys:
            return keys
        match keys["command"]:
            case [str(program), *_]:
                return {"name": program, **keys}
        return {"name": "program", **keys}
