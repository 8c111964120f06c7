"""Programs that are parallel themselves, under this environment's MPI on one host.

tests/cluster/check_programs.py has both MPIs at once, two hosts and SLURM.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from launch import _SETTINGS, mpiexec
from pardas import InputError, RunError
from pardas.models.program import Program
from pardas.models.starting.launchers import MPICH, OPEN_MPI, family_of, libraries_among
from pardas.parallel.crews import Crews
from pardas.parallel.random import MemberRandom
from pardas.parallel.team import Team

pytestmark = pytest.mark.filterwarnings("ignore:a member's . ranks take turns")

# It writes the size of its job, the sum of its ranks' counts of cores, and the count of all.
PROBE = r"""
#define _GNU_SOURCE
#include <mpi.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

int main(int argc, char **argv) {
    int rank, size, count, total;
    cpu_set_t own, all;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    if (argc > 1 && !strcmp(argv[1], "fail") && rank == 1) {
        fputs("the ocean boiled\n", stderr);
        _exit(3);
    }
    if (argc > 2 && !strcmp(argv[1], "stay")) {
        signal(SIGTERM, SIG_IGN);
        FILE *log = fopen(argv[2], "a");
        fprintf(log, "%d\n", getpid());
        fclose(log);
        sleep(100);
    }
    sched_getaffinity(0, sizeof own, &own);
    count = CPU_COUNT(&own);
    MPI_Reduce(&count, &total, 1, MPI_INT, MPI_SUM, 0, MPI_COMM_WORLD);
    MPI_Reduce(&own, &all, sizeof own, MPI_BYTE, MPI_BOR, 0, MPI_COMM_WORLD);
    if (rank == 0) {
        FILE *output = fopen("output.txt", "a");
        fprintf(output, "%d %d %d\n", size, total, CPU_COUNT(&all));
        fclose(output);
    }
    return MPI_Finalize();
}
"""
SCRIPT = """\
# Run it as: mpiexec -n 2 python script.py
import sys
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 0:
    are_same = sys.argv[1:] == [":", "a b", "-n"]
    print(MPI.COMM_WORLD.size, int(are_same), 0, file=open("output.txt", "a"))
"""
CORES = len(os.sched_getaffinity(0))


@pytest.fixture(scope="module")
def probe(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my probe")
    (folder / "probe.c").write_text(PROBE)
    compiler = Path(mpiexec()).with_name("mpicc")
    subprocess.run([compiler, "-o", "probe", "probe.c"], cwd=folder, check=True)
    return str(folder / "probe")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, value in _SETTINGS.items():
        if "ROOT" in name or name.endswith(("pml", "btl")):
            monkeypatch.setenv(name, value)


def checked(*command, **keys):
    return Program.checked({"command": command, "work_folder": ".", **keys}, Path.cwd())


def run(*command, **keys):
    program = checked(*command, **{"timeout": 100, **keys})
    return program.advance(np.zeros((1, 3)), 0, 1, MemberRandom(0, slice(0, 1)))[0].tolist()


def script(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    Path(name).chmod(0o755)
    return f"./{name}"


@pytest.mark.portable
def test_each_rank_has_cores_of_its_own(probe):
    assert run(probe, ranks_per_member=2) == [2, max(2, CORES), CORES]


def test_it_stays_on_the_one_core_that_the_job_has(probe):
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(before)})
    try:
        with pytest.warns(UserWarning, match="3 ranks take turns on 1 core"):
            assert run(probe, ranks_per_member=3) == [3, 3, 1]
        assert run(mpiexec(), "-n", "2", probe) == [2, 2, 1]
    finally:
        os.sched_setaffinity(0, before)


@pytest.mark.portable
def test_a_script_gets_its_words_as_they_are():
    Path("script.py").write_text(SCRIPT)
    assert run(sys.executable, "script.py", ":", "a b", "-n", ranks_per_member=2) == [2, 1, 0]


def test_a_launcher_of_the_users_is_not_doubled(probe):
    own = script("own.sh", f'#!/bin/sh\nexec {mpiexec()} -n "$1" "$2"\n')
    for command in (
        [mpiexec(), "-n", "{ranks_per_member}", probe],
        ["env", "A=1", mpiexec(), probe],
        [own, "{ranks_per_member}", probe],
    ):
        assert run(*command, ranks_per_member=2)[0] == 2


def test_a_threaded_program_starts_once_on_all_of_its_cores(probe):
    assert run(probe, ranks_per_member=2, launcher="none") == [1, CORES, CORES]


@pytest.mark.mpi
def test_a_serial_program_keeps_the_cores_of_its_rank():
    program = checked("sh", "-c", "env -u OMP_NUM_THREADS nproc >output.txt")
    crews = Crews.of(Team.of(), 1)
    found = program.advance(np.zeros((1, 1)), 0, 1, MemberRandom(0, slice(0, 1)), _crews=crews)
    assert found == CORES


@pytest.mark.portable
def test_the_loaders_log_stays_out_of_a_scripts_files():
    text = f'exec 3>output.txt 4>&3 5>&3\n"{mpiexec()}" -n 1 true\necho 1 2 3 >&3\n'
    assert run("bash", script("own.sh", text)) == [1, 2, 3]


def test_a_folders_name_stays_text(probe):
    (folder := Path("a, b: 'c' \"d\" $x;%j=*é")).mkdir()
    shutil.copy(probe, folder)
    keys = {"folder": str(folder), "work_folder": str(folder), "ranks_per_member": 2}
    assert run("./probe", **keys)[0] == 2


def test_a_parameter_may_be_named_launcher():
    assert run("sh", "-c", "echo 1 2 {launcher} >output.txt", launcher=3) == [1, 2, 3]


def test_a_failure_names_the_rank_and_its_host(probe):
    words = f"rank 1 of the program, on {os.uname().nodename}, exited with status 3.*ocean boiled"
    with pytest.raises(RunError, match=words):
        run(probe, "fail", ranks_per_member=2)


@pytest.mark.portable
def test_a_rank_that_fails_before_it_joins_ends_the_others(probe):
    early = f'[ "$PMI_RANK$OMPI_COMM_WORLD_RANK" = 1 ] && exit 4; exec "{probe}"'
    with pytest.raises(RunError, match=r"rank 1 .* status 4"):
        run("sh", "-c", early, ranks_per_member=2)


def test_a_driver_that_starts_its_own_ranks_must_say_so(probe):
    driver = (
        sys.executable,
        "-c",
        f"import subprocess as s; s.run([{mpiexec()!r}, '-n', '2', {probe!r}])",
    )
    with pytest.raises(InputError, match='an mpiexec of its own; set launcher = "none"'):
        run(*driver, ranks_per_member=2, timeout=20)
    assert run(*driver, ranks_per_member=2, launcher="none")[0] == 2


@pytest.fixture
def foreign():
    """It speaks like the other MPI's launcher, and so starts ranks that each run alone."""
    other = "HYDRA" if family_of(mpiexec()) == OPEN_MPI else "Open MPI"
    text = f'#!/bin/sh\n[ "$1" = --version ] && exec echo {other}\n'
    text += 'while [ "$1" != -n ]; do shift; done; shift 2; exec "$@"\n'
    return script("other/mpiexec", text)


def test_the_launcher_of_another_mpi_is_refused(probe, foreign):
    with pytest.raises(InputError, match=r"^launcher has the wrong MPI.*each rank would run alone"):
        checked(probe, ranks_per_member=2, launcher=foreign)
    with pytest.raises(InputError, match=r'^command has the wrong MPI.*Set launcher = "/'):
        checked(foreign, "-n", "2", probe)
    hidden = script("hidden.sh", f"#!/bin/sh\n# not by mpiexec\nexec '{probe}'\n")
    with pytest.raises(InputError, match=r"^model\.launcher: the program loads"):
        run(hidden, ranks_per_member=2, launcher=foreign)
    assert run(hidden, ranks_per_member=2)[0] == 2


def test_another_mpi_on_the_path_is_passed_over(probe, foreign, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(foreign).absolute().parent}:{os.environ['PATH']}")
    assert run(probe, ranks_per_member=2)[0] == 2


@pytest.mark.parametrize(("shell", "kept"), [("slurm", 0), ("ssh", 2)])
def test_intels_launcher_is_given_what_it_can_read(monkeypatch, shell, kept):
    """Like Intel MPI 2021, it reads counts of ranks from a machine file, and not from -hosts."""
    monkeypatch.setenv("I_MPI_HYDRA_BOOTSTRAP", shell)
    monkeypatch.setenv("I_MPI_HYDRA_BOOTSTRAP_EXEC_EXTRA_ARGS", "--external-launcher")
    text = """#!/bin/sh
        [ "$1" = --version ] && exec echo 'Intel(R) MPI Library'
        [ "$1" = -machinefile ] && IFS=: read host count <"$2" && [ $host = localhost ] || exit 9
        echo $count $(env | grep -c ^I_MPI_HYDRA_BOOTSTRAP) $I_MPI_PIN >output.txt
    """
    launcher = script("intel/mpiexec", text)
    assert run("true", ranks_per_member=2, launcher=launcher) == [2, kept, 0]


@pytest.mark.parametrize(
    ("loaded", "expected"),
    [
        ("libmpi_mpifh.so.40 libmpi.so.40 libopen-pal.so.80", (OPEN_MPI, "pmix")),
        ("libmpich.so.12 libhdf5.so libmpi.so.40 libopen-pal.so.40", (MPICH, "pmi2")),
        ("libmpifort.so.12 libmpi.so.12 libpmix.so.2", (MPICH, "pmix")),
        ("libmpi_gnu_123.so.12", (MPICH, None)),
    ],
)
def test_the_first_mpi_that_a_program_loads_counts(loaded, expected):
    first = libraries_among([f"/lib/{name}" for name in loaded.split()])[0]
    assert (first.family, first.srun_mpi) == expected


@pytest.mark.parametrize(
    ("command", "keys", "words"),
    [
        (["cp"], {"ranks_per_member": 2}, 'cp loads no MPI library.*launcher = "none"'),
        (["cp"], {"ranks_per_member": 0}, "^ranks_per_member"),
        (["cp"], {"launcher": 2}, "^launcher must be"),
        (["cp"], {"launcher": "mpiexec -v"}, "no program 'mpiexec -v'; give its options in a list"),
        (["cp"], {"launcher": ["mpiexec", "-n", "2"]}, "no count of ranks"),
        (["cp"], {"lancher": "none"}, "did you mean 'launcher'"),
        ([mpiexec(), "cp"], {"launcher": "srun"}, "remove one"),
        ([mpiexec(), "-np", "3", "cp"], {"ranks_per_member": 2}, "mpiexec start 3"),
    ],
)
def test_refusals(command, keys, words):
    with pytest.raises(InputError, match=words):
        checked(*command, **keys)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def staying():
    return Path("ids").read_text().split() if Path("ids").exists() else []


def is_gone(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0] == "Z"
    except OSError:
        return True


@pytest.mark.parametrize("is_own", [False, True])
@pytest.mark.parametrize("end", ["timeout", "kill"])
def test_ranks_that_ignore_sigterm_do_not_outlive_their_member(probe, end, is_own):
    command = [*[mpiexec(), "-n", "2"] * is_own, probe, "stay", str(Path("ids").absolute())]
    # The member's time is up once both ranks are there.
    code = f"""if True:
        import pathlib, sys
        from pardas import testing
        from pardas.models.starting import process
        wait, ids = process.wait_until, pathlib.Path("ids")
        if {end == "timeout"}:
            are_up = lambda: ids.exists() and len(ids.read_text().split()) == 2
            process.wait_until = lambda *_: not wait(are_up)
        keys = dict(ranks_per_member={1 if is_own else 2}, timeout=99, work_folder=".")
        testing.check_model(sys.argv[1:], [0.0], parameters=keys)
    """
    with subprocess.Popen([sys.executable, "-c", code, *command], stderr=subprocess.PIPE) as rank:
        try:
            wait_for(lambda: len(staying()) >= 2 or rank.poll() is not None)
            assert len(staying()) == 2
            if end == "timeout":
                assert b"ended after timeout" in rank.communicate(timeout=60)[1]
        finally:
            rank.kill()
    wait_for(lambda: all(map(is_gone, staying())))
