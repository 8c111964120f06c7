"""Loading the objects that an experiment file names as `file.py:object` or `module:object`."""

import importlib
import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from pardas.arrays import suggestion
from pardas.errors import InputError, describe
from pardas.experiment.settings.source import Source


def resolve(source: Source, key: str, reference: str) -> str:
    """The reference, with a file's full path."""
    location, _, name = reference.rpartition(":")
    return f"{source.path(key, location)}:{name}" if location.endswith(".py") else reference


def load(source: Source, key: str, reference: str) -> Any:
    if reference in source.objects:
        return source.objects[reference]
    if reference.startswith("python:"):
        raise InputError(
            f"{reference} was an object in the Python program that ran this; name its file"
        )
    location, _, name = resolve(source, key, reference).rpartition(":")
    in_file = location.endswith(".py")
    if in_file and not Path(location).is_file():
        raise InputError(f"there is no file {location}")
    # Last on the path, so that the user's neighbouring files cannot hide a library.
    folder = str(Path(location).parent if in_file else source.folder)
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        module = _run_file(location) if in_file else importlib.import_module(location)
    except (Exception, SystemExit) as error:
        raise InputError(f"{location} could not be imported: {describe(error)}") from None
    if not hasattr(module, name):
        public = [known for known, value in vars(module).items() if callable(value)]
        raise InputError(f"{location} has no {name!r}; {suggestion(name, public)}")
    return getattr(module, name)


def _run_file(path: str) -> ModuleType:
    name = f"pardas_user:{path}"
    if name not in sys.modules:
        spec = spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        sys.modules[name] = module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
