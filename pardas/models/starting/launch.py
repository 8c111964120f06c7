"""Starting a member's program on the cores of its crew."""

import marshal
import os
import re
import shutil
import sys
from collections.abc import Sequence
from functools import cache
from itertools import groupby
from pathlib import Path

from pardas.errors import InputError, RunError, warn
from pardas.models.starting import rank
from pardas.models.starting.cores import allot
from pardas.models.starting.environment import (
    for_a_launcher,
    for_a_program,
    in_slurm_job,
    in_slurm_step,
)
from pardas.models.starting.launchers import (
    MPICH,
    OPEN_MPI,
    SLURM,
    family_of,
    likely_launcher,
    read_trace,
    srun_plugin,
)
from pardas.models.starting.process import run_process
from pardas.models.starting.reading import Reading, misfit
from pardas.parallel.crews import Crews, Seat


class Unlaunchable(InputError):
    """No member's fault, so none is replaced."""


class Launch:
    """For this rank's crew, or without one for this process alone."""

    def __init__(self, reading: Reading, crews: Crews | None) -> None:
        self.reading, self.launcher = reading, reading.launcher
        self.seats = crews.seats if crews else (Seat.here(),)
        ranks, own = (crews.ranks, crews.own or 0) if crews else (((0,),), 0)
        self.places = allot(self.seats, ranks, own, reading.count)
        self.host = self.places[0].host
        self.cores = {core for at in self.places if at.host == self.host for core in at.cores}
        if not (reading.launcher or reading.own or reading.is_settled):
            self.cores = set()  # a serial program may have threads, for whichever cores are idle
        self.spans = any(place.host != self.host for place in self.places)
        given = {(place.host, core) for place in self.places for core in place.cores}
        self.is_crowded = any(place.is_shared for place in self.places)
        # With nobody to share the job with, a user's launcher may use all of it.
        is_alone = len(self.seats) == 1 and not in_slurm_step()
        has_all = reading.own and is_alone and (crews.size if crews else 1) == 1
        submits_job = reading.own == "srun" and not in_slurm_job()
        if has_all or submits_job:
            self.launcher = ()
        self.holds_job = in_slurm_job() and not is_alone
        if self.launcher:
            self._choose_launcher()
        elif not reading.is_settled:
            self._require_startable()
        if self.launcher and len(given) < reading.count:
            warn(
                f"a member's {reading.count} ranks take turns on {len(given)} core(s); for speed, "
                "give the job a core for each, and start as many ranks of pardas"
            )

    @staticmethod
    def of(reading: Reading, crews: Crews | None) -> "Launch":
        return _of_crew(reading, crews) if crews else Launch(reading, None)

    def _choose_launcher(self) -> None:
        library, family = self.reading.library, family_of(self.launcher[0])
        has_options = len(self.launcher) > 1 and not self.reading.own
        srun = shutil.which("srun") if in_slurm_job() else None
        if self.spans and srun and family != SLURM and not has_options:
            self.launcher = (srun,)
        elif family == SLURM and not in_slurm_job():
            raise Unlaunchable("model.launcher: srun can start members only inside a SLURM job")
        elif self.spans and family is None:
            raise Unlaunchable(f"model.launcher: {self.launcher[0]} {self._cannot_span}")
        if family_of(self.launcher[0]) == SLURM and not srun_plugin(self.launcher):
            if library is None and family == SLURM:
                family = family_of(likely_launcher("") or "")
            usual = {OPEN_MPI: "pmix", MPICH: "pmi2"}.get(family or "")
            if plugin := library.srun_mpi if library else usual:
                self.launcher += (f"--mpi={plugin}",)

    def _require_startable(self) -> None:
        reading = self.reading
        fix = (
            f"Remove {reading.own} and its options, and set ranks_per_member and any launcher; "
            'or set launcher = "none" to run the command as it is'
        )
        if reading.own == "srun" and self.holds_job and not reading.shares_step:
            cause = "its srun would wait for the cores that pardas holds, or share other members'"
            raise Unlaunchable(f"model.command: {cause}. {fix}")
        if reading.own and reading.own != "srun" and self.spans:
            raise Unlaunchable(f"model.command: its {reading.own} {self._cannot_span}. {fix}")

    @property
    def _cannot_span(self) -> str:
        hosts = " and ".join(dict.fromkeys(place.host for place in self.places))
        return (
            f"cannot be told to start a member on {hosts}; "
            "give each host a multiple of ranks_per_member ranks"
        )

    def shared_folder(self, folder: Path) -> Path | None:
        """Where the work folders must be, if other hosts may need them."""
        may_stray = self.reading.own == "srun" and len({seat.host for seat in self.seats}) > 1
        if not (self.spans if self.launcher else may_stray):
            return None
        for choice in (folder, Path.cwd()):
            if os.access(choice, os.W_OK | os.X_OK):
                return choice
        raise Unlaunchable("model.work_folder: a member spans hosts, so name a folder that all see")

    def run(self, command: Sequence[str], work: Path, timeout: float | None) -> None:
        # Open MPI's launchers race to make and remove a folder that they would share.
        is_local = not self.spans if self.launcher else len(self.seats) > 1 and self.reading.own
        session = {"OMPI_MCA_orte_tmpdir_base": str(work / ".mpi")} if is_local else {}
        if self.launcher:
            self._run_ranks(command[self.reading.start :], work, timeout, session)
            return
        environment = for_a_program() | session
        if self.holds_job and not self.reading.shares_step:
            environment["SLURM_OVERLAP"] = "1"  # or an srun that nobody saw would wait for ever
        if not self.reading.is_traced:
            run_process(self._as_typed(command), work, timeout, environment, self.cores)
            return
        environment |= rank.tracing(str(work))
        try:
            run_process(self._as_typed(command), work, timeout, environment, self.cores)
        finally:
            self._require_one_mpi(work)

    def _as_typed(self, command: Sequence[str]) -> list[str]:
        reading, words = self.reading, list(command)
        if reading.own_at is None:
            return words
        added = [] if reading.has_count or reading.count == 1 else ["-n", str(reading.count)]
        if reading.own == "srun":
            # Without it, each rank of an MPICH program runs alone.
            if reading.library and reading.library.srun_mpi == "pmi2" and not srun_plugin(words):
                added.append("--mpi=pmi2")
        elif len(self.seats) > 1:  # every member would be bound to the same first cores
            for at in range(reading.own_at + 1, len(words) - 1):
                if words[at] in ("--bind-to", "-bind-to"):
                    words[at + 1] = "none"
        return [*words[: reading.own_at + 1], *added, *words[reading.own_at + 1 :]]

    def _run_ranks(
        self, command: Sequence[str], work: Path, timeout: float | None, session: dict[str, str]
    ) -> None:
        is_step = family_of(self.launcher[0]) == SLURM
        plan = {
            "command": list(command),
            "cores": [place.cores for place in self.places],
            "traced": self.reading.is_traced,
            "host": self.host,
            "owner": os.getpid(),
            "is_step": is_step,
        }
        (work / rank.PLAN).write_bytes(marshal.dumps(plan))
        environment = for_a_launcher(self.is_crowded, is_step) | session
        each = [sys.executable, "-IS", rank.__file__, str(work / rank.PLAN)]
        placing = self._placing(environment, work)
        words = [*self.launcher, *placing, "-n", str(len(self.places)), *each]
        try:
            run_process(words, work, timeout, environment, self.cores, is_launcher=True)
        except RunError as error:
            if str(error).endswith(rank.UNSEEN):
                raise Unlaunchable(
                    f"model.work_folder: a member spans hosts, but {error} that {self.host} has "
                    f"made in {work.parent}; name a folder that all hosts share"
                ) from None
            raise
        finally:
            self._require_one_mpi(work)

    def _placing(self, environment: dict[str, str], work: Path) -> list[str]:
        """The options that put the ranks on their hosts, in order."""
        family, hosts = family_of(self.launcher[0]), [place.host for place in self.places]
        if family == SLURM:
            names = _slurm_names(self.seats)
            nodes = ",".join(names[host] for host in hosts)
            # With no --nodes, which SLURM 23.11 and later refuse beside such a list.
            return [
                *("--overlap", "--overcommit", "--cpu-bind=none", "--kill-on-bad-exit=1"),
                *("--distribution=arbitrary", f"--nodelist={nodes}"),
                *("--export=ALL", "--chdir=/", "--input=none"),
            ]
        if not self.spans:
            hosts = ["localhost"] * len(hosts)
        slots = [f"{host}:{len(list(ranks))}" for host, ranks in groupby(hosts)]
        if family == OPEN_MPI:
            wanted = [name for name in environment if re.fullmatch(r"(?!OMPI|PRTE)[A-Z]\w*", name)]
            passed = [word for name in wanted if self.spans for word in ("-x", name)]
            placing = ["--host", ",".join(slots), "--map-by", "slot:oversubscribe"]
            return [*placing, "--wdir", "/", *passed]
        if family == MPICH:  # Intel's -hosts would take a count for part of the host's name
            (machines := work / ".hosts").write_text("".join(f"{slot}\n" for slot in slots))
            return ["-machinefile", str(machines), "-wdir", "/"]
        return []

    def _require_one_mpi(self, work: Path) -> None:
        loaded, started = read_trace(work.glob(f"{rank.LIBRARIES}.*"))
        if self.launcher and started:
            raise Unlaunchable(
                "model.launcher: each rank of the program has started an mpiexec of its own; "
                'set launcher = "none" to run the command once'
            )
        if self.launcher and loaded and not any(at.fits(self.launcher) for at in loaded):
            raise Unlaunchable(f"model.launcher: {misfit(self.launcher, loaded[0])}")
        if started and loaded and not any(at.runs_under(by) for at in loaded for by in started):
            raise Unlaunchable(
                f"model.command: it starts the mpiexec of {started.pop()}, but the program loads "
                f"{loaded[0].family} ({loaded[0].path}), so each rank has run alone. "
                f"Use {loaded[0].launcher() or 'its own mpiexec'}"
            )


_of_crew = cache(Launch)


def _slurm_names(seats: Sequence[Seat]) -> dict[str, str]:
    """Of the hosts. Some launchers hand every rank the first node's name."""
    names = {seat.host: seat.node for seat in seats}
    if all(names.values()) and len(set(names.values())) == len(names):
        return names
    return {host: host.partition(".")[0] for host in names}
