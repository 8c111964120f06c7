"""Killing a run again and again, and checking what it leaves and how it ends."""

import itertools
import json
import shutil
import signal
import time
from typing import NamedTuple

import h5py
import numpy as np
import witness
import xarray as xr
from faults.jobs import Job

VICTIMS = ("first rank", "last rank", "launcher", "all ranks")
# A moment, and the file that a rank then has open.
MOMENTS = {
    "checkpoint": "checkpoint.h5.partial",
    "layout": "results.h5.partial",
    "results": "results.h5",
    "no write": None,
}
TIMINGS = {"forecast_seconds", "analysis_seconds"}


class Kill(NamedTuple):
    victim: str
    moment: str  # as it was found, which need not be the one aimed at
    seconds: float  # until the last process had gone
    cycles_done: int


def assert_true_results(path, expected, exact=None):
    """Both libraries open the file, and each cycle that it counts is `expected`'s, bit for bit.

    If `exact` names some variables, the others may differ by rounding.
    """
    with h5py.File(path) as file:
        done = int(file.attrs["cycles_done"])
    with xr.open_dataset(path) as found:
        assert found.variables.keys() == expected.variables.keys()
        reached = {"time": slice(done)}
        reached["snapshot"] = slice(int(np.isin(expected.snapshot, expected.time[:done]).sum()))
        for name, values in expected.data_vars.items():
            if name in TIMINGS:
                assert np.isfinite(found[name][:done]).all()
            elif values.dims[0] in reached or done == len(expected.time):
                part = reached.get(values.dims[0], slice(None))
                here, there = found[name].values[part], values.values[part]
                if exact is None or name in exact:
                    assert here.tobytes() == there.tobytes(), name
                else:
                    np.testing.assert_allclose(here, there, rtol=0, atol=1e-9, err_msg=name)
    return done


class Target:
    """An experiment, which is run once undisturbed for the results that all later runs owe."""

    _exact, _files = None, frozenset({"results.h5", "checkpoint.h5"})
    _longest = 1 / 4  # of a whole run, before a kill

    def __init__(self, experiment, settings, ranks, folder):
        self._ranks, self._output = ranks, folder / "killed"
        self._arguments = [experiment, *(f"--set={setting}" for setting in settings)]
        with self._start(folder / "whole") as job:
            job.wait_until(lambda: " members, " in job.output)
            began = time.monotonic()
            job.wait_until(lambda: "Done: " in job.output)
            self._seconds = time.monotonic() - began
            assert job.end() == 0, job.output
        self._expected = xr.load_dataset(folder / "whole/results.h5")

    def _start(self, output, every=2):
        options = ["-o", output, "--resume", f"--set=output.checkpoint_every={every}"]
        return Job("-m", "pardas.run", *self._arguments, *options, ranks=self._ranks)

    def kill(self, victim, aim, rng):
        """Resume, and kill at a random moment of the kind `aim`."""
        # A run that has finished first is checked and begun again.
        while (kill := self._try_to_kill(victim, aim, rng)) is None:
            self._require_finished()
            aim = "no write" if aim == "layout" else aim  # which comes only once in a run
        return kill

    def _try_to_kill(self, victim, aim, rng):
        results = self._output / "results.h5"
        existed = results.exists()
        # With another interval, a resumed run copies its results into a new layout.
        with self._start(self._output, every=rng.integers(2, 5)) as job:

            def open_files():
                return set().union(*(rank.open_files() for rank in job.ranks))

            job.wait_until(lambda: " members, " in job.output)
            if aim != "layout":
                time.sleep(rng.uniform(0, self._seconds * self._longest))
            if MOMENTS[aim]:
                job.wait_until(lambda: MOMENTS[aim] in open_files(), pause=1e-4)
                time.sleep(rng.uniform(0, 0.003))
            victims = [job.ranks[:1], job.ranks[-1:], [job.launcher], job.ranks]
            doomed = victims[VICTIMS.index(victim)]
            for process in doomed:
                process.send(signal.SIGSTOP)  # so that what is open now is open as it dies
            files, too_late = open_files(), "Done: " in job.output
            job.kill(doomed)
            killed = time.monotonic()
            status = job.end()
            seconds = time.monotonic() - killed
            assert "pardas: error" not in job.output, job.output
            if too_late or status == 0:
                return None
        done = self._checked() if existed or results.exists() else 0
        moment = next(name for name, file in MOMENTS.items() if file is None or file in files)
        return Kill(victim, moment, seconds, done)

    def finish(self):
        with self._start(self._output) as job:
            job.wait_until(lambda: "Done: " in job.output)
            assert job.end() == 0, job.output
        left = {path.name for path in self._output.iterdir()}
        assert left == self._files, left
        self._require_finished()

    def _checked(self):
        return assert_true_results(self._output / "results.h5", self._expected, self._exact)

    def _require_finished(self):
        assert self._checked() == len(self._expected.time)
        shutil.rmtree(self._output)


RESTARTS = f"""\
model = {{ command = {json.dumps(witness.COMMAND)}, format = "netcdf", work_folder = "work" }}
ensemble = {{ file = "m*.nc", variables = ["x"] }}
observations = {{ error_std = 1 }}
twin = {{ interval = 1 }}
filter = {{ name = "sir", resample_below = 1 }}
output = {{ members_every = 3 }}
"""


class RestartTarget(Target):
    """A program on restart files, which is resumed on another number of ranks each time.

    Resampling sums nothing over the ranks, so members and restart files owe the same bits.
    """

    _files, _longest = Target._files | {"restarts"}, 1 / 16
    _exact = ("x_members", "x_snapshots", "x_truth")

    def __init__(self, cycles, rank_counts, folder):
        self._folder, self._counts = folder, itertools.cycle(rank_counts)
        witness.save_members(folder, 6)
        (folder / "work").mkdir()
        (folder / "restarts.toml").write_text(RESTARTS)
        super().__init__(folder / "restarts.toml", [f"twin.cycles={cycles}"], None, folder)
        assert all(name in self._expected for name in self._exact), self._expected

    def _start(self, output, every=2):
        assert len([*self._folder.glob("work/*")]) <= (self._ranks or 0)  # the last run's alone
        self._ranks = next(self._counts)
        return super()._start(output, every)

    def _require_finished(self):
        found, expected = (
            {path.name: path.read_bytes() for path in (run / "restarts").iterdir()}
            for run in (self._output, self._folder / "whole")
        )
        assert len(found) == 5 and found == expected
        assert not [*self._folder.glob("work/*")]
        super()._require_finished()
