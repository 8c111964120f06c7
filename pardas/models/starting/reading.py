"""What a command says about how its ranks start, read before the run."""

import os
import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pardas.errors import InputError
from pardas.models.starting.launchers import (
    LAUNCHER,
    SLURM,
    Library,
    family_of,
    head,
    is_compiled,
    likely_launcher,
    linked_library,
    located,
    srun_plugin,
)

NONE = "none"
_SHELL = r"(?:ba|da|z|k|c|tc)?sh"
# Programs that run another, which may use MPI although they do not.
_GO_BETWEEN = re.compile(
    rf"{_SHELL}|(python|pypy|perl|julia|octave)[\d.]*|Rscript|R|java|matlab|env|time|nice|stdbuf"
    r"|timeout|valgrind|numactl|apptainer|singularity|uv|conda|pixi"
)
_COUNT = r"(?:--?np? |-n|--ntasks[= ])(\d+)"
# Options that only say what pardas settles for itself.
_PLAIN = re.compile(
    rf"(?:(?:{_COUNT}|--?(?:oversubscribe|bind-to[= ]\w+|overlap|exact|exclusive|cpu[-_]bind=\w+)"
    r"|-N ?1|--nodes[= ]1|--mpi[= ]\w+|--allow-run-as-root) )*"
)
_SCRIPT_BYTES = 100_000


@dataclass(frozen=True)
class Reading:
    """`launcher` can start `command[start:]`. Without one, the command runs as it is."""

    count: int = 1
    launcher: tuple[str, ...] = ()
    start: int = 0
    library: Library | None = None
    is_traced: bool = False  # whether its MPI shows only when it runs
    own: str = ""  # the name of a launcher that the command, or its script, starts
    own_at: int | None = None  # which word that is
    has_count: bool = True  # whether it is told how many ranks to start
    shares_step: bool = False  # whether the user has said how an srun gets its cores
    is_settled: bool = False  # by launcher = "none"


def read_command(
    words: Sequence[str], folder: Path, ranks: int, given: str | Sequence[str] | None
) -> Reading:
    """`words` have their files' full paths. An error's first word is the key at fault."""
    names = [os.path.basename(word) for word in words]
    at = next((at for at, name in enumerate(names) if re.fullmatch(LAUNCHER, name)), None)
    text = " ".join([*words, _shell_text(words)])
    shares = bool(re.search(r"--(overlap|exact|exclusive)\b", text))
    called = re.search(rf"(?:^|[\s/;&|(=\"'`-])({LAUNCHER})(?![\w./-])", _shell_text(words))
    own = names[at] if at is not None else called[1] if called else ""
    if given == NONE:
        return Reading(ranks, own=own, shares_step=shares, is_settled=True)
    if at is not None:
        if given is not None:
            raise InputError(f"launcher is given, but command has {own} too; remove one")
        return _with_own_launcher(words, at, ranks, shares)
    if given is None and (own or ranks == 1):
        return Reading(ranks, own=own, shares_step=shares, is_traced=own not in ("", "srun"))
    library = _library_in(words)
    is_traced = linked_library(words[0]) is None
    if given is not None:
        launcher = _given_launcher(given, folder)
        _require_fit("launcher", launcher, library)
    elif is_traced and is_compiled(words[0]) and not _GO_BETWEEN.fullmatch(names[0]):
        raise InputError(
            f"ranks_per_member is {ranks}, but {names[0]} loads no MPI library, so it would run "
            f'{ranks} times over. If MPI is built in, name its launcher: launcher = "mpiexec". '
            'To start it once, on all of the member\'s cores, set launcher = "none"'
        )
    else:
        launcher = (_found_launcher(library, words[0]),)
    return Reading(ranks, launcher, library=library, is_traced=is_traced)


def _with_own_launcher(words: Sequence[str], at: int, ranks: int, shares: bool) -> Reading:
    own, rest = os.path.basename(words[at]), words[at + 1 :]
    path = located(words[at]) or words[at]
    # No word with a space in it may pass for two.
    line = "".join(word.replace(" ", "\0") + " " for word in rest)
    options = _PLAIN.match(line)[0]  # type: ignore[index]
    start = at + 1 + options.count(" ")
    is_plain = at == 0 and ":" not in rest and start < len(words) and words[start][:1] != "-"
    counted = re.search(rf"(?:^| ){_COUNT} ", options if is_plain else line)
    if is_plain and counted and ranks > 1 and int(counted[1]) != ranks:
        raise InputError(
            f"ranks_per_member is {ranks}, but command has {own} start {counted[1]}; "
            f"remove {own} and its options, as pardas starts the ranks"
        )
    library = _library_in(rest)
    _require_fit("command", (path, *rest), library)
    launcher: tuple[str, ...] = ()
    if is_plain and (counted or ranks > 1 or own == "srun"):
        plugin = [f"--mpi={srun_plugin(['', options])}"] if "--mpi" in options else []
        launcher = (path, *plugin, *re.findall("--allow-run-as-root", options))
    return Reading(
        count=max(1, int(counted[1])) if launcher and counted else ranks,
        launcher=launcher,
        start=start,
        library=library,
        is_traced=library is None,
        own=own,
        own_at=at,
        has_count=bool(counted),
        shares_step=shares,
    )


def _shell_text(words: Sequence[str]) -> str:
    """What a shell would run, less its comments."""
    texts, is_shell = [], False
    for word in words:
        content = head(word, _SCRIPT_BYTES).decode(errors="replace")
        if "\0" not in content and (is_shell or re.match(rf"#!.*[/ ]{_SHELL}\b", content)):
            texts.append(content or word)
        is_shell |= bool(re.fullmatch(_SHELL, os.path.basename(word)))
    return re.sub(r"(?m)(^|\s)#.*$", "", "\n".join(texts))


def _library_in(words: Sequence[str]) -> Library | None:
    programs = filter(None, map(shutil.which, words))
    return next(filter(None, map(linked_library, programs)), None)


def _given_launcher(given: str | Sequence[str], folder: Path) -> tuple[str, ...]:
    words = [given] if isinstance(given, str) else given
    is_list = isinstance(words, list | tuple) and len(words) > 0
    if not is_list or not all(isinstance(word, str) and "\0" not in word for word in words):
        raise InputError(
            f'launcher must be "none", a program, or a list such as ["srun", "--mpi=pmi2"]; '
            f"not {given!r}"
        )
    if any(re.fullmatch(rf"{_COUNT}|--?np?|--ntasks", word) for word in words):
        raise InputError("launcher must give no count of ranks; ranks_per_member does")
    name = os.path.expanduser(words[0])
    if not (found := located(folder / name if "/" in name else name)):
        advice = "; give its options in a list" if " " in name else ""
        raise InputError(f"launcher cannot start: there is no program {name!r}{advice}")
    return (found, *words[1:])


def _found_launcher(library: Library | None, program: str) -> str:
    found = library.launcher() if library else likely_launcher(program)
    if found := found or ("SLURM_JOB_ID" in os.environ and shutil.which("srun")) or None:
        return found
    needed = f"of {library.family}, which the program loads," if library else "at all"
    raise InputError(f"ranks_per_member needs a launcher, but no mpiexec {needed} was found; load "
                     "its module, or give its path as launcher")  # fmt: skip


def _require_fit(key: str, launcher: Sequence[str], library: Library | None) -> None:
    if library and not library.fits(launcher):
        raise InputError(f"{key} has the wrong MPI: {misfit(launcher, library)}")


def misfit(launcher: Sequence[str], library: Library) -> str:
    right = f'"{library.launcher() or "the path of its mpiexec"}"'
    used = f"{launcher[0]} belongs to {family_of(launcher[0])}"
    if family_of(launcher[0]) == SLURM:
        right = f'["srun", "--mpi={library.srun_mpi}"]'
        used = f"srun has --mpi={srun_plugin(launcher)}"
    return (
        f"the program loads {library.family} ({library.path}), but {used}, so each rank would run "
        f"alone. Set launcher = {right} and ranks_per_member, with no launcher in command"
    )
