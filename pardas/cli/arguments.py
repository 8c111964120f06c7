"""The commands and their options. A handler is imported only when its command runs."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from pardas.version import __version__


def parser() -> ArgumentParser:
    top = ArgumentParser(
        prog="pardas", description="MPI-parallel ensemble data assimilation.", allow_abbrev=False
    )
    top.add_argument("--version", action="version", version=f"pardas {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, handler: str, purpose: str) -> ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        added.set_defaults(handler=handler)
        return added

    run = command("run", "run:run", "run an experiment")
    run.add_argument(
        "experiment", nargs="?", metavar="EXPERIMENT", help="a TOML file, or a preset's name"
    )
    calibrate = command("calibrate", "run:calibrate", "fit parameters to all data at once")
    calibrate.add_argument(
        "experiment", metavar="EXPERIMENT", help="a TOML file, or a preset's name"
    )
    for resumable in (run, calibrate):
        _add_run_options(resumable).add_argument(
            "--resume", action="store_true", help="go on from the folder's checkpoint, if any"
        )
    analyse = command("analyse", "run:analyse", "analyse member files once, with no model")
    analyse.add_argument("experiment", metavar="EXPERIMENT", help="a TOML file")
    _add_run_options(analyse)
    analyse.set_defaults(resume=False)
    check = command("check", "check:check", "say how an experiment is understood; write nothing")
    check.add_argument("experiment", metavar="EXPERIMENT", help="a TOML file, or a preset's name")
    _add_overrides(check)
    report = command("report", "report:report", "write DIR/report.html from DIR's results")
    report.add_argument("folder", type=Path, metavar="DIR")
    report.add_argument(
        "--compare",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="OTHER",
        help="other runs' folders, to score side by side on the observations that all share",
    )
    for name in ("depths", "heights"):
        words = f"the {name} of the maps, in the units of the levels"
        report.add_argument(f"--{name}", type=float, nargs="+", metavar="Z", help=words)
    report.add_argument("--section", metavar="LINE", help="the vertical section, such as lon=-30")
    command("list", "catalogue:list_parts", "list the presets, examples, models and filters")
    show = command("show", "catalogue:show_preset", "print a preset's TOML, to start from")
    show.add_argument("preset", metavar="PRESET")
    example = command("example", "example:copy_example", "copy an example, or the SLURM scripts")
    example.add_argument("name", metavar="NAME", help="an example of `pardas list`, or slurm")
    example.add_argument("folder", type=Path, metavar="DIR", help="where the files go")
    command("doctor", "doctor:doctor", "say which MPI, PETSc, HDF5 and BLAS are in use")
    return top


def _add_run_options(command: ArgumentParser) -> Any:
    """Returns the group of options that say what becomes of results that exist."""
    add = command.add_argument
    add("-o", "--output", type=Path, metavar="DIR", help="results folder (default: results/NAME)")
    _add_overrides(command)
    add("--quiet", action="store_true", help="print only warnings and errors")
    existing = command.add_mutually_exclusive_group()
    existing.add_argument("--overwrite", action="store_true", help="replace results that exist")
    return existing


def _add_overrides(command: ArgumentParser) -> None:
    command.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="TABLE.KEY=VALUE",
        help="override a key of the experiment with a TOML value or a bare string",
    )
