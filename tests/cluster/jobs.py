"""`pardas run` across the two hosts, by each launcher. `ranks` has a count for each host."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from cluster.hosts import LINK, ROOT
from slurm.cluster import ENDED, wait_until

PYTHONS = {"openmpi": ROOT / ".venv-hpc/bin/python", "mpich": ROOT / ".venv/bin/python"}


class Job:
    """Its `status()` is None while it runs. Whatever is left of it ends with the hosts."""

    @property
    def log(self):
        return self._log.read_text(errors="replace") if self._log.exists() else ""

    def wait_until(self, condition, what):
        def holds():
            has_ended, result = self.status() is not None, condition()
            assert result or not has_ended, f"it ended before {what}:\n{self.log}"
            return result

        try:
            return wait_until(holds, what)
        except TimeoutError as error:
            error.add_note(self.log)
            raise

    def end(self):
        self.wait_until(lambda: self.status() is not None, "its end")
        print(self.log)
        return self.status()


class MpiexecJob(Job):
    def __init__(self, hosts, mpi, *arguments, cwd, ranks=(1, 1), env=None):
        python, env = PYTHONS[mpi], {name: str(value) for name, value in (env or {}).items()}
        used = {host: count for host, count in zip(hosts, ranks, strict=True) if count}
        places = ",".join(f"{host.name}:{count}" for host, count in used.items())
        if mpi == "mpich":
            words = [python.with_name("mpiexec"), "-hosts", places, "-iface", LINK]
            words += ["-launcher", "ssh", "-launcher-exec", hosts.remote_shell]
        else:
            words = [shutil.which("mpiexec.openmpi"), "--host", places]
            words += [word for name in env for word in ("-x", name)]
        words += ["-n", sum(ranks), python, "-m", "pardas.run", *arguments]
        log, name = tempfile.mkstemp(".log", dir=hosts.folder)
        self._log = Path(name)
        self._process = subprocess.Popen(
            [*next(iter(used)).entering(cwd), *map(str, words)],
            env=hosts.environment | env,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        os.close(log)

    def status(self):
        return self._process.poll()


class SlurmJob(Job):
    def __init__(
        self, slurm, mpi, *arguments, cwd, ranks=(1, 1), env=None, script="multi-node", options=()
    ):
        names = [node.name for node, count in zip(slurm.nodes, ranks, strict=True) if count]
        site = {
            "PARDAS_SLURM": ROOT / "slurm",
            "PARDAS_PYTHON": PYTHONS[mpi],
            "PARDAS_SRUN_MPI": "pmi2" if mpi == "mpich" else "pmix",
        }
        self._slurm = slurm
        self.id = slurm.command(
            *("sbatch", "--parsable", f"--nodes={len(names)}", f"--nodelist={','.join(names)}"),
            *(f"--ntasks={sum(ranks)}", f"--ntasks-per-node={max(ranks)}", *options),
            *(f"--output={slurm.folder}/job-%j.log", ROOT / f"slurm/{script}.sbatch", *arguments),
            cwd=cwd,
            env=site | (env or {}),
        )
        self._log = slurm.folder / f"job-{self.id}.log"

    def status(self):
        record = self._slurm.record(self.id)
        if record["JobState"] not in ENDED:
            return None
        status, killed_by = map(int, record["ExitCode"].split(":"))
        return 128 + killed_by if killed_by else status or int(record["JobState"] != "COMPLETED")
