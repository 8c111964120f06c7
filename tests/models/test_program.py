"""A program as a model: its files, its arguments, its failures and its end."""

import os
import select
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pardas import RunError
from pardas.models.program import Program
from pardas.models.state_files import SUFFIXES
from pardas.parallel.random import MemberRandom

COPY = ["cp", "{input}", "{output}"]


def advance(folder, command, block=((1.0, 2.0),), first=0, seed=0, **keys):
    (folder / "work").mkdir(exist_ok=True)
    program = Program.checked({"command": command, "work_folder": "work", **keys}, folder)
    rng = MemberRandom(seed, slice(first, first + len(block)))
    return program.advance(np.array(block), 0.1, 1 / 3, rng)


def shell(script, *arguments):
    return ["sh", "-c", script, "sh", *map(str, arguments)]


@settings(max_examples=20)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1),
    st.sampled_from(list(SUFFIXES)),
)
def test_every_format_keeps_every_bit_and_leaves_no_folder(tmp_path_factory, state, format):
    folder = tmp_path_factory.mktemp("copy")
    assert advance(folder, COPY, [state], format=format).tobytes() == np.array(state).tobytes()
    assert not list((folder / "work").iterdir())


def test_the_formats_are_as_documented(tmp_path):
    for format in SUFFIXES:
        keep = shell('cp "$1" "$2"; cp "$1" "$3"', "{input}", "{output}", "{folder}")
        advance(tmp_path, keep, [[0.1, -2.0]], format=format)
    assert (tmp_path / "input.txt").read_text() == "0.1\n-2.0\n"
    assert (tmp_path / "input.bin").read_bytes().hex() == "9a9999999999b93f00000000000000c0"
    assert np.load(tmp_path / "input.npy").tolist() == [0.1, -2.0]
    assert advance(tmp_path, shell("echo ' 1.5D+01 -2' > output.txt")).tolist() == [[15, -2]]


def test_placeholders_are_filled_once_and_all_else_stays_text(tmp_path):
    for name in ("a b; c.dat", "output.txt", "7"):
        (tmp_path / name).touch()
    (tmp_path / "run").mkdir()
    expected = {
        "{t0}:{t1}": f"0.1:{1 / 3!r}",
        "{member}": "7",
        "--wind={wind} {fast}": "--wind=1,2.5 true",
        "{label}": "{t0}",
        "{other} {} { $HOME * `date`": "{other} {} { $HOME * `date`",
        "a b; c.dat": f"{tmp_path}/a b; c.dat",
        "{mesh}": f"{tmp_path}/a b; c.dat",
        "run": "run",
        "run/": f"{tmp_path}/run/",
        "output.txt": "output.txt",
    }
    script = 'cp input.txt output.txt; to=$1; shift; printf "%s\\n" "$@" > "$to"'
    keys = {"wind": [1, 2.5], "fast": True, "label": "{t0}", "mesh": "a b; c.dat"}
    advance(tmp_path, shell(script, "{folder}/said", *expected), first=7, **keys)
    assert (tmp_path / "said").read_text().splitlines() == list(expected.values())


def test_the_seed_belongs_to_the_member_and_the_forecast(tmp_path):
    command = shell("echo {seed} > output.txt")
    seeds = advance(tmp_path, command, np.zeros((3, 1)))
    assert len(np.unique(seeds)) == 3 and 0 < seeds.min() <= seeds.max() < 2**31
    assert advance(tmp_path, command, [[0.0]], first=2) == seeds[2]
    assert advance(tmp_path, command, [[0.0]], first=2, seed=1) != seeds[2]


def test_the_launchers_variables_are_kept_from_it(tmp_path, monkeypatch):
    hidden = {"OMPI_COMM_WORLD_RANK", "PMI_FD", "PMIX_RANK", "SLURM_STEP_ID", "SLURM_PROCID"}
    passed = {"SLURM_JOB_ID", "OMP_NUM_THREADS", "MODEL_DATA"}
    for name in hidden | passed:
        monkeypatch.setenv(name, "1")
    advance(tmp_path, shell('cp input.txt output.txt; env > "$1"', tmp_path / "env"))
    seen = {line.partition("=")[0] for line in (tmp_path / "env").read_text().splitlines()}
    assert seen & (hidden | passed) == passed


@pytest.mark.parametrize(
    ("script", "format", "words"),
    [
        ("cp input.txt output.txt; seq 9999 >&2; exit 3", "text", r"status 3.*9998 \| 9999$"),
        ("echo CFL violated; exit 1", "text", "output ends: CFL violated"),
        ("kill -s KILL $$", "text", "signal 9"),
        ("true", "text", "wrote no output.txt"),
        ("echo 1 > output.txt", "text", "1 numbers in place of 2"),
        ("echo 1,5 2 > output.txt", "text", "'1,5', which is not a number"),
        ("echo 1 NaN > output.txt", "text", "nan in entry 1"),
        ("cat input.bin input.bin > output.bin", "binary", "32 bytes"),
        (": > output.npy", "npy", "not a NumPy file"),
    ],
)
def test_a_failure_keeps_and_names_the_work_folder(tmp_path, script, format, words):
    with pytest.raises(RunError, match=words) as failure:
        advance(tmp_path, shell(script), format=format)
    (kept,) = (tmp_path / "work").iterdir()
    assert str(kept) in str(failure.value) and len(str(failure.value)) < 500
    assert (kept / f"input{SUFFIXES[format]}").exists()


class Family:
    """A program and its child, which ignores SIGTERM. A pipe stays open while either lives."""

    def __init__(self, folder, then):
        os.mkfifo(path := Path(folder, "alive"))
        self.pipe = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        script = f'exec > "$1"; trap "" TERM; sleep 60 & trap - TERM; echo up; {then}'
        self.command = shell(script, path)

    def next_words(self):
        assert select.select([self.pipe], [], [], 30)[0]
        return os.read(self.pipe, 100)

    def require_gone(self):
        assert self.next_words() == b""
        os.close(self.pipe)


def test_a_timeout_ends_the_whole_group(tmp_path):
    family = Family(tmp_path, "wait")
    with pytest.raises(RunError, match="timeout = 1 s"):
        advance(tmp_path, family.command, timeout=1)
    assert family.next_words() == b"up\n"
    family.require_gone()


def test_a_program_that_succeeds_leaves_no_child(tmp_path):
    family = Family(tmp_path, "cp input.txt output.txt")
    advance(tmp_path, family.command)
    assert family.next_words() == b"up\n"
    family.require_gone()


def test_a_killed_rank_leaves_no_orphan(tmp_path):
    family = Family(tmp_path, "wait")
    code = (
        "import sys, pathlib; from pardas.models.starting.process import run_process; "
        "run_process(sys.argv[2:], pathlib.Path(sys.argv[1]), None)"
    )
    with subprocess.Popen([sys.executable, "-c", code, tmp_path, *family.command]) as rank:
        try:
            assert family.next_words() == b"up\n"
        finally:
            rank.kill()
    family.require_gone()
