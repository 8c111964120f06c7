"""A real SLURM run from a folder: this machine bound to loopback, or the nodes it is given."""

import getpass
import ipaddress
import os
import re
import shutil
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from launch import _environment

PATIENCE_SECONDS = 200
ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL", "OUT_OF_MEMORY"}

# A node claims more processors than it has, so that no job waits for another.
# cred_expire is also how long a requeued job is held back.
CONFIGURATION = """\
ClusterName=pardas
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
SlurmdLogFile={folder}/steps-%n.log
TmpFS={scratch}
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerType=sched/builtin
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MessageTimeout=60
KillWait={kill_wait}
MinJobAge=3600
ReturnToService=2
{nodes}
PartitionName=test Nodes=ALL Default=YES
"""


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {PATIENCE_SECONDS} s for {what}")
        time.sleep(0.25)
    return result


def own_environment(folder):
    """A real cluster's settings must not steer these commands or jobs."""
    foreign = ("SLURM", "SBATCH_", "SRUN_", "SQUEUE_", "SCANCEL_", "SINFO_", "PARDAS_")
    return _environment(
        {name: None for name in os.environ if name.startswith(foreign)}
        | {"SLURM_CONF": folder / "slurm.conf"}
    )


class Node:
    def __init__(self, name, address):
        self.name, self.address = name, address

    def entering(self, cwd=None):
        """The words that run a command on it."""
        return []


def _this_machine():
    # SLURM binds to whatever the host's name resolves to; no setting names another address.
    address = socket.gethostbyname(socket.gethostname())
    if not ipaddress.ip_address(address).is_loopback:
        raise RuntimeError(
            f"this host's name resolves to {address}, where SLURM would be open to the "
            "network; give the name a loopback address in /etc/hosts"
        )
    return Node(socket.gethostname().partition(".")[0], address)


class Cluster:
    """The first node has the controller, and runs the commands."""

    def __init__(self, folder, nodes=None, environment=None):
        self.folder, self.nodes = folder, nodes or [_this_machine()]
        self._environment = environment or own_environment(folder)
        self._daemons = ExitStack()

    def command(self, *words, cwd=None, env=None):
        done = subprocess.run(
            [*self.nodes[0].entering(cwd), *map(str, words)],
            cwd=cwd,
            env=self._environment | {name: str(value) for name, value in (env or {}).items()},
            capture_output=True,
            text=True,
            timeout=PATIENCE_SECONDS,
        )
        if done.returncode:
            raise RuntimeError(f"{words} failed: {done.stderr}")
        return done.stdout.strip()

    def record(self, job):
        """The fields of `scontrol show job`."""
        return dict(re.findall(r"(\w+)=(\S*)", self.command("scontrol", "show", "job", job)))

    def wait(self, job):
        """The job's record once it has left the queue."""

        def ended():
            record = self.record(job)
            return record["JobState"] in ENDED and record

        return wait_until(ended, f"job {job} to end")

    @contextmanager
    def running(self):
        self._configure()
        with self._daemons as stack:
            files = {name: self.folder / f"munge.{name}" for name in ("key", "pid", "seed")}
            files["key"].touch(mode=0o600)
            files["key"].write_bytes(os.urandom(128))
            door = self.folder / "munge.socket"
            options = [f"--{name}-file={path}" for name, path in files.items()]
            munged = ("munged", "--foreground", f"--socket={door}", *options)
            stack.enter_context(self._daemon(self.nodes[0], *munged, ready=door.exists))
            stack.enter_context(self._daemon(self.nodes[0], "slurmctld", "-D", ready=self._states))
            for node in self.nodes:
                self.boot(node)
            if len(self.nodes) == 1:  # other nodes take their processes with them
                stack.callback(self.cancel_jobs)
            yield self

    def boot(self, node):
        """Start a node's daemon, also after it was killed."""

        def is_ready():
            return self._states(f"--nodes={node.name}") == "idle"

        self._daemons.enter_context(self._daemon(node, "slurmd", "-D", "-c", ready=is_ready))

    def _configure(self):
        first, is_alone = self.nodes[0], len(self.nodes) == 1
        ports = 6817, 6818  # several nodes have a network of their own
        if is_alone:
            anywhere = first.address, 0
            with socket.create_server(anywhere) as one, socket.create_server(anywhere) as two:
                ports = one.getsockname()[1], two.getsockname()[1]
        nodes = (f"NodeName={node.name} NodeAddr={node.address} CPUs=64" for node in self.nodes)
        (self.folder / "slurm.conf").write_text(
            CONFIGURATION.format(
                host=first.name,
                address=first.address,
                ports=ports,
                user=getpass.getuser(),
                folder=self.folder,
                scratch=self.folder if is_alone else "/tmp",
                kill_wait=30 if is_alone else 3,  # also how long srun awaits a lost node
                nodes="\n".join(nodes),
            )
        )
        for name in ("state", *(f"spool-{node.name}" for node in self.nodes)):
            (self.folder / name).mkdir()
        # Newer releases set up control groups that no plugin uses, unless told not to.
        if int(re.search(r"\d+", self.command("sinfo", "--version"))[0]) >= 24:
            (self.folder / "cgroup.conf").write_text("CgroupPlugin=disabled\n")

    @contextmanager
    def _daemon(self, node, name, *arguments, ready):
        program = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
        log = Path(self.folder, f"{name}-{node.name}.log")
        with log.open("w") as output:
            # In a session of its own, it outlives Ctrl-C for long enough to cancel the jobs.
            process = subprocess.Popen(
                [*node.entering(), program or name, *arguments],
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            wait_until(lambda: process.poll() is not None or ready(), f"{name} to start")
            if process.poll() is not None:
                raise RuntimeError(f"{name} did not start:\n{log.read_text()}")
            yield
        finally:
            # To its group, as what enters a node passes no signal on.
            for number in (signal.SIGTERM, signal.SIGKILL):
                with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                    if process.poll() is None:
                        os.killpg(process.pid, number)
                        process.wait(timeout=20)

    def _states(self, *options):
        try:
            return self.command("sinfo", "--noheader", "--format=%T", *options)
        except RuntimeError:
            return None

    def cancel_jobs(self):
        """Jobs are not children of the daemons, and would outlive them."""
        self.command("scancel", "--partition=test")
        wait_until(lambda: not self.command("squeue", "--noheader"), "the queue to empty")
