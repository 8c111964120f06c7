"""`pardas example`: a copy of an example, or of the job scripts, that works with this install."""

import os
import re
import shlex
import shutil
import sys
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from pardas.arrays import require_choice
from pardas.cli import shipped
from pardas.errors import InputError
from pardas.parallel.launch import is_first_rank


def copy_example(options: Namespace) -> None:
    examples, target = shipped.examples(), options.folder
    require_choice("example", options.name, examples)
    if not is_first_rank():
        return
    source = examples[options.name]
    copies = {target / path.relative_to(source): path for path in shipped.files(source)}
    if taken := [str(path) for path in copies if os.path.lexists(path)]:
        raise InputError(f"this would overwrite {', '.join(taken)}; name another folder")
    try:
        _copy(copies, _job_defaults(target) if options.name == "slurm" else {})
    except OSError as error:
        raise InputError(f"cannot copy {options.name} to {target}: {error.strerror}") from None
    names = ", ".join(str(path.relative_to(target)) for path in copies)
    print(f"Copied {names} to {target}. Next:\n")
    for command in [f"cd {shlex.quote(str(target.absolute()))}", *shipped.commands(source)]:
        print(f"    {_for_this_install(command)}")


def _copy(copies: dict[Path, Path], defaults: dict[str, str]) -> None:
    """All files or none, so that a second try finds nothing in its way."""
    with ExitStack() as undo:
        for copy, original in copies.items():
            copy.parent.mkdir(parents=True, exist_ok=True)
            with copy.open("xb") as file:
                undo.callback(copy.unlink)
                file.write(_with_defaults(original.read_bytes(), defaults))
            if original.stat().st_mode & 0o100:
                copy.chmod(copy.stat().st_mode | 0o100)
        undo.pop_all()


def _job_defaults(folder: Path) -> dict[str, str]:
    defaults = {"PARDAS_SLURM": str(folder.resolve()), "PARDAS_PYTHON": sys.executable}
    if Path(sys.executable).with_name("mpiexec.hydra").exists():  # MPICH, from its wheel
        defaults["PARDAS_SRUN_MPI"] = "pmi2"
    return defaults


def _with_defaults(script: bytes, defaults: dict[str, str]) -> bytes:
    """Put values into a shell script's lines of the form NAME=${NAME:-value}."""

    def replace(line: re.Match[bytes]) -> bytes:
        if (name := line[1].decode()) not in defaults:
            return line[0]
        return os.fsencode(f"{name}=${{{name}:-{shlex.quote(defaults[name])}}}")

    return re.sub(rb"(?m)^(\w+)=\$\{\1:-.*\}$", replace, script)


def _for_this_install(command: str) -> str:
    """Spell out `pardas` or `python` where the PATH has another, as without activation."""
    program, _, arguments = command.partition(" ")
    python, found = shlex.quote(sys.executable), shutil.which(program)
    spelt_out = {"python": python, "pardas": f"{python} -m pardas"}
    if program not in spelt_out or (found and Path(found).parent == Path(sys.executable).parent):
        return command
    return f"{spelt_out[program]} {arguments}"
