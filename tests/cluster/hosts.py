"""Two hosts on this machine: namespaces that are joined by one veth pair and one folder.

Each has its own name, network, process ids, /tmp and shared memory, and half of the cores. No
namespace has a name and the machine's own network is not touched, so any number can run at once.
"""

import os
import re
import secrets
import shlex
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from slurm.cluster import Cluster, Node, own_environment, wait_until

ROOT = Path(__file__).parents[2]
LINK, _PORT = "link0", 2222
_DAEMON = re.compile("munged|slurm(d|ctld|stepd|scriptd)")
_SPACES = ("--net", "--uts", "--ipc", "--mount", "--pid")

# It goes over the link, as ssh would, so a launcher has no other way to the second host.
_REMOTE_SHELL = f"""\
#!/bin/bash
while [[ $1 == -* ]]; do shift; done
exec 3<>"/dev/tcp/$1/{_PORT}" || exit 255
printf '%s\\0' "${{*:2}}" >&3
exec cat <&3
"""
# The folders after the first two arguments stay in view, should they lie in /tmp.
_BOOT = """\
set -e
name=$1 files=$2
echo "$name" >/proc/sys/kernel/hostname
mount --bind "$files/hosts" /etc/hosts
mount --bind "$files/nsswitch.conf" /etc/nsswitch.conf
mount -t sysfs sysfs "$files/sys"
mount --rbind /sys/fs/cgroup "$files/sys/fs/cgroup"
mount --rbind "$files/sys" /sys
mount -t tmpfs tmpfs /dev/shm
mount -t tmpfs tmpfs "$files/tmp"
for folder in "${{@:3}}"; do
    mkdir -p "$files$folder"
    mount --bind "$folder" "$files$folder"
done
mount --rbind "$files/tmp" /tmp
ip link set lo up
exec {init}
"""


class Host(Node):
    def __init__(self, name, address, cores):
        super().__init__(name, address)
        self.cores, self.pid = cores, None

    @property
    def _pinned(self):
        return ["taskset", "--cpu-list", ",".join(map(str, self.cores))]

    def entering(self, cwd=None):
        enter = ["nsenter", f"--target={self.pid}", *_SPACES, "--no-fork"]
        # If nsenter forked, it would stop along with a frozen child, and never go on.
        fork = ["sh", "-c", 'trap : TERM; "$@"; exit', "sh"]
        return [*self._pinned, *enter, *fork, "env", f"--chdir={cwd or '/'}"]

    @property
    def root(self):
        """Its files, as seen from outside."""
        return Path(f"/proc/{self.pid}/root")

    def has_link(self):
        return (self.root / f"sys/class/net/{LINK}/operstate").read_text() == "up\n"

    def ip(self, *words):
        subprocess.run(["nsenter", f"--target={self.pid}", "--net", "ip", *words], check=True)

    def processes(self):
        """The command line of all that runs here but the first process, by this machine's ids."""
        own, found = os.readlink(f"/proc/{self.pid}/ns/pid"), {}
        for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
            with suppress(OSError):
                if pid != self.pid and os.readlink(f"/proc/{pid}/ns/pid") == own:
                    found[pid] = Path(f"/proc/{pid}/cmdline").read_text().replace("\0", " ")
        return {pid: words for pid, words in found.items() if words}

    def send(self, number, processes=None):
        for pid in self.processes() if processes is None else processes:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    def kill(self):
        """All at one moment, so that none can tell of another's end. The host then stands empty."""
        while self.processes():
            self.send(signal.SIGSTOP)
            self.send(signal.SIGKILL)

    @contextmanager
    def running(self, files, shared, environment):
        init = [os.path.realpath(sys.executable), "-IS", ROOT / "tests/cluster/init.py", _PORT]
        needed = [ROOT, sys.base_prefix, *filter(Path.is_dir, ROOT.glob(".venv*")), shared]
        in_tmp = [path for path in map(os.path.realpath, needed) if path.startswith("/tmp/")]
        script = _BOOT.format(init=shlex.join(map(str, init)))
        unshare = ["unshare", *_SPACES, "--mount-proc", "--kill-child"]
        with subprocess.Popen(
            [*self._pinned, *unshare, "bash", "-c", script, "boot", self.name, files, *in_tmp],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        ) as parent:
            if parent.stdout.readline() != b"up\n":
                raise RuntimeError("a host did not start; in a container, that takes privileges")
            children = ["pgrep", "--parent", str(parent.pid)]
            self.pid = int(subprocess.check_output(children))
            yield self


class Hosts:
    """`first` and `second`, which both see `folder`. `environment` is that of a login."""

    def __init__(self, folder):
        self.folder, self.remote_shell = folder / "shared", folder / "shared" / "rsh"
        self._files, mark = folder, secrets.token_hex(2)
        self._cluster = None
        cores = sorted(os.sched_getaffinity(0))
        half = len(cores) // 2
        self.first = Host(f"first-{mark}", "10.0.0.1", cores[:half] or cores)
        self.second = Host(f"second-{mark}", "10.0.0.2", cores[half:])
        self.environment = own_environment(self.folder) | {
            "PYTHONPATH": str(ROOT),
            "TMPDIR": "/tmp",
            "OMP_NUM_THREADS": "1",
            "FI_PROVIDER": "tcp",
            "FI_TCP_IFACE": LINK,
            "MPIR_CVAR_CH4_NETMOD": "ofi",
            "OMPI_MCA_btl": "self,vader,tcp",
            "OMPI_MCA_btl_tcp_if_include": LINK,
            "OMPI_MCA_oob_tcp_if_include": LINK,
            "OMPI_MCA_plm_rsh_agent": str(self.remote_shell),
            "PRTE_MCA_plm_ssh_agent": str(self.remote_shell),
        }

    def __iter__(self):
        return iter((self.first, self.second))

    def cut(self):
        """Packets vanish, and neither host is told. The folder stays shared."""
        for host in self:
            host.ip("neighbour", "replace", *self._other(host), "lladdr", "02:00:00:00:00:00")

    def mend(self):
        for host in self:
            host.ip("neighbour", "delete", *self._other(host))

    @contextmanager
    def slurm(self):
        with Cluster(self.folder, list(self), self.environment).running() as self._cluster:
            yield self._cluster
            self._cluster = None

    def clear(self):
        """End whatever a test has left running, but not SLURM."""
        if self._cluster:
            self._cluster.cancel_jobs()
        for host in self:
            left = [pid for pid, words in host.processes().items() if not _DAEMON.search(words)]
            host.send(signal.SIGKILL, left)

    def _other(self, host):
        return (self.second if host is self.first else self.first).address, "dev", LINK

    @contextmanager
    def running(self):
        self.folder.mkdir(mode=0o711)
        for name in ("tmp", "sys"):
            (self._files / name).mkdir()
        names = "".join(f"{host.address} {host.name}\n" for host in self)
        (self._files / "hosts").write_text(f"127.0.0.1 localhost\n{names}")
        (self._files / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        self.remote_shell.write_text(_REMOTE_SHELL)
        self.remote_shell.chmod(0o755)
        with ExitStack() as stack:
            for host in self:
                stack.enter_context(host.running(self._files, self.folder, self.environment))
            peer = ("peer", "name", LINK, "netns", str(self.second.pid))
            self.first.ip("link", "add", LINK, "type", "veth", *peer)
            for host in self:
                host.ip("address", "add", f"{host.address}/24", "dev", LINK)
                host.ip("link", "set", LINK, "up")
            # The kernel may take a second over it, and until then MPICH fails in MPI_Init.
            wait_until(lambda: all(host.has_link() for host in self), "the link")
            yield self


@contextmanager
def two_hosts():
    # Not pytest's folder: munged wants one that all can enter, and a socket's path must be short.
    with tempfile.TemporaryDirectory(prefix="pardas-hosts-", dir="/tmp") as folder:
        Path(folder).chmod(0o711)
        with Hosts(Path(folder)).running() as hosts:
            yield hosts
