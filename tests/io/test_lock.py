"""Who may have a folder. A run on another host is stood in for by its files."""

import errno
import fcntl
import json
import math
import os
from contextlib import ExitStack

import pytest

from pardas.errors import InputError, RunError
from pardas.io import lock
from pardas.io.durable import drafting, make_folders, partial
from pardas.io.lock import Holder, as_given, claim, reached_through
from pardas.parallel.roll_call import PULSE, RANKS

FAR = [Holder("far", "another machine", 77, True)]
BEAT = {"beat": 0.001, "age": 5.0, "done": 12, "idle": 3, "is_over": False}


@pytest.fixture(autouse=True)
def hasty(monkeypatch):
    monkeypatch.setattr(lock, "_PATIENCE_SECONDS", 0)


@pytest.fixture(params=["locks", "no locks"])
def far_run(request, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    if request.param == "no locks":
        monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setenv("SLURM_JOB_ID", "4242")
    with ExitStack() as held:
        own = held.enter_context(claim(tmp_path, FAR))
        (own / PULSE).write_text(json.dumps(BEAT))
        yield own, held


def test_a_live_run_is_described(far_run, tmp_path, monkeypatch):
    pulse = far_run[0] / PULSE
    pulse.write_text(json.dumps(BEAT | {"beat": 60}))
    monkeypatch.setattr(lock.time, "sleep", lambda _: pulse.write_text(json.dumps(BEAT)))
    words = r"process 77 on far, job 4242, last progress \(cycle 12\) 3 s"
    with pytest.raises(InputError, match=words), claim(tmp_path):
        pass
    assert pulse.exists()


def test_a_silent_run_can_reach_nothing_of_its_successors(far_run, tmp_path):
    old, held = far_run
    (tmp_path / "results").write_text("so far")
    with open(old / ".." / "results", "r+") as kept_open, claim(tmp_path, in_place=["results"]):
        kept_open.write("spoilt")
        kept_open.flush()
        with pytest.raises(FileNotFoundError):
            (old / ".." / "results").write_text("spoilt")
        with pytest.raises(FileNotFoundError):
            make_folders(old / ".." / "restarts")
        with pytest.raises(RunError, match="taken over"), reached_through(old, True):
            raise RunError("cannot write")
        held.close()
        assert (tmp_path / lock.LOCK).exists()
        with pytest.raises(InputError, match="another run"), claim(tmp_path):
            pass
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"results": "so far"}


def test_a_copy_that_fails_is_not_forgotten(far_run, tmp_path, monkeypatch):
    def fill(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "results").touch()
    monkeypatch.setattr(lock.shutil, "copy", fill)
    for _ in range(2):
        with pytest.raises(InputError, match="No space"), claim(tmp_path, in_place=["results"]):
            pass


def test_a_draft_is_not_the_file_that_a_frozen_run_has_open(tmp_path):
    with open(partial(tmp_path / "member"), "w") as kept_open:
        with drafting(tmp_path / "member") as draft:
            draft.write_text("new")
        kept_open.write("old")
    assert (tmp_path / "member").read_text() == "new"


def test_a_silent_run_that_lives_on_this_machine_keeps_its_folder(tmp_path):
    with claim(tmp_path) as own:
        (own / PULSE).write_text(json.dumps(BEAT))
        with pytest.raises(InputError, match=f"process {os.getpid()} on"), claim(tmp_path):
            pass
        assert own.exists()


@pytest.mark.parametrize("has_pulse", [True, False])
@pytest.mark.parametrize("machine", ["before a reboot", Holder.here().machine], ids=["boot", "id"])
def test_a_run_of_this_host_is_not_awaited_for_long(tmp_path, monkeypatch, machine, has_pulse):
    """Another process has its id by now."""
    (dead := tmp_path / ".run-0123456789ab").mkdir()
    (dead / RANKS).write_text(json.dumps(lock._record([Holder.here()._replace(machine=machine)])))
    if has_pulse:
        (dead / PULSE).write_text(json.dumps(BEAT))
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.001)
    monkeypatch.setattr(lock, "_MISSED_BEATS", math.inf)
    with claim(tmp_path):
        assert not dead.exists()


def test_the_users_files_are_not_taken_for_a_runs(tmp_path):
    own = {tmp_path / name for name in (".run-settings", ".ousted-1")}
    for path in own:
        path.mkdir()
    with claim(tmp_path):
        pass
    assert set(tmp_path.iterdir()) == own


def test_the_lock_of_an_earlier_release_is_respected(tmp_path):
    with open(tmp_path / lock.LOCK, "a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(InputError, match="another run"), claim(tmp_path):
            pass


@pytest.mark.parametrize(
    ("path", "given"), [("a/{}/b", "a/b"), ("{}/b", "b"), ("a/{} has", "a has"), ("{}", ".")]
)
def test_messages_show_paths_as_given(path, given):
    assert as_given(path.format(".run-0123456789ab/..")) == given
