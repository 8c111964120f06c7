"""Across two hosts, the results are those of one."""

import subprocess

import pytest
from cluster.hosts import LINK
from faults.comparing import assert_same_results

PROGRAM = """\
model.command = ["sh", "decay.sh", "{input}", "{output}"]
ensemble = { size = 5, mean = [1.0, 2.0], std = 1.0 }
twin = { cycles = 4, interval = 1.0 }
observations.error_std = 0.5
filter.name = "enkf"
"""
DECAY = """awk '{ printf "%.17g\\n", 0.9 * $1 + sin($1) }' "$1" >"$2"\n"""
EXPERIMENTS = {
    "letkf": ("lorenz96-large", "--set=model.size=101", "--set=twin.cycles=5"),
    "particles": ("double-well", "--set=filter.name=sir", "--set=ensemble.size=51"),
    "program": ("program.toml",),
}


def test_the_hosts_share_only_a_link_and_a_folder(hosts):
    def on(host, script):
        return subprocess.check_output([*host.entering(), "sh", "-c", script], text=True).split()

    marks = f"/tmp/mark /dev/shm/mark {hosts.folder}/mark"
    on(hosts.first, f"touch {marks}")
    assert on(hosts.second, f"ls {marks} 2>/dev/null; true") == [f"{hosts.folder}/mark"]
    for host in hosts:
        assert on(host, "uname -n") == [host.name]
        assert on(host, "ip route | cut -d' ' -f1,3") == ["10.0.0.0/24", LINK]


@pytest.mark.parametrize("start", ["openmpi", "mpich", "slurm", "slurm-mpich"], indirect=True)
def test_two_hosts_give_the_bits_of_one(start, folder, on_one_host):
    (folder / "program.toml").write_text(PROGRAM)
    (folder / "decay.sh").write_text(DECAY)
    for name, arguments in EXPERIMENTS.items():
        assert start(*arguments, "-o", name).end() == 0
        assert_same_results(folder / name, on_one_host(*arguments))
