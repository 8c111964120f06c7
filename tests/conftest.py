"""Fixtures, and the rules by which tests are selected and run on several ranks."""

import functools
import importlib.util
import io
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.internal.conjecture import providers

# How long a failed rank waits for the others before it takes them to be stuck in a collective.
GRACE_SECONDS = 10

# Tests pose as SLURM's jobs. An srun that is then started with no file would seek a controller
# in DNS, and with the machine's own file it would reach a real one.
if "SLURM_JOB_ID" not in os.environ:
    os.environ["SLURM_CONF"] = os.devnull

settings.register_profile(
    "pardas",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("pardas")

# Hypothesis also draws literals from whichever of our modules are loaded, so a lazy import on one
# rank would change that rank's examples. No setting turns this off.
pytest.MonkeyPatch().setattr(providers, "is_local_module_file", lambda path: False)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of peers' outputs that PARDAS_REFERENCE_DATA names."""
    folder = os.environ.get("PARDAS_REFERENCE_DATA")
    if not folder:
        pytest.skip("reference data are not in the repository; set PARDAS_REFERENCE_DATA")
    if not Path(folder).is_dir():
        pytest.fail(f"PARDAS_REFERENCE_DATA is not a folder: {folder}", pytrace=False)
    return Path(folder).resolve()


@pytest.fixture
def shared_tmp():
    """One empty folder, the same on every rank."""
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    folder = Path(comm.bcast(tempfile.mkdtemp(prefix="pardas-") if comm.rank == 0 else None))
    yield folder.resolve()
    # On several ranks, Lockstep has already seen all of them leave the test.
    if comm.rank == 0:
        shutil.rmtree(folder, ignore_errors=True)


class Lockstep:
    """Gives all ranks the same verdict on each phase of a test, for rank 0 to report."""

    def __init__(self, world):
        self.world = world
        self.comm = world.Dup()  # A test's unfinished collectives cannot match ours.

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self, item):
        report = yield
        self._wait_for_all(report)
        verdicts = self.comm.allgather(report.longreprtext if report.failed else None)
        failures = {rank: text for rank, text in enumerate(verdicts) if text is not None}
        if failures:
            first = min(failures)
            report.outcome = "failed"
            report.longrepr = f"Failed on ranks {list(failures)}. Rank {first}:\n{failures[first]}"
            for rank, text in failures.items():
                if text != failures[first]:
                    report.sections.append((f"rank {rank}", text))
            if len(failures) < self.comm.size:
                item.session.shouldfail = "only some ranks failed, so messages may be in flight"
        return report

    def _wait_for_all(self, report):
        arrived = self.comm.Ibarrier()
        deadline = time.monotonic() + GRACE_SECONDS
        while not arrived.Test():
            if report.failed and time.monotonic() > deadline:
                heading = f"FAILED {report.nodeid} on rank {self.comm.rank}; others did not finish"
                print(f"\n{heading}\n{report.longreprtext}", file=sys.stderr, flush=True)
                time.sleep(0.5)  # Let the launcher pass the text on.
                self.world.Abort(1)
            time.sleep(0.001)


class NoSkips:
    """Turns a skipped test or module into a failure."""

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self):
        return self._refuse_skip((yield))

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(self):
        return self._refuse_skip((yield))

    @staticmethod
    def _refuse_skip(report):
        if report.skipped and not hasattr(report, "wasxfail"):
            report.outcome = "failed"
            report.longrepr = f"Nothing may be skipped with CI=true. {report.longrepr[2]}"
        return report


def pytest_addoption(parser):
    parser.addoption(
        "--length",
        choices=["quick", "long"],
        help="only the tests without, or with, the marker `long` (default: both)",
    )
    parser.addoption("--long-folder", help="a folder of tests/ whose tests all count as long")


def _world(config):
    """COMM_WORLD if this process may run `mpi` tests, and None otherwise."""
    if not (config.getoption("--only-mpi") or config.getoption("--with-mpi")):
        return None
    # The workers of xdist would inherit a started MPI's variables, and try to join its job.
    if config.getoption("numprocesses", None) and not config.getoption("collectonly"):
        return None
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if os.environ.get("CI") == "true":
        config.pluginmanager.register(NoSkips())
    world = _world(config)
    if world is None or world.size == 1:
        return
    config.pluginmanager.register(Lockstep(world))
    # A signal cannot interrupt a rank that waits inside MPI.
    config._env_timeout_method = "thread"
    # Ranks would shrink a failing example along different paths.
    settings.register_profile("ranks", settings(), phases=[Phase.explicit, Phase.generate])
    settings.load_profile("ranks")
    if world.rank > 0:
        config.get_terminal_writer()._file = io.StringIO()
        if config._env_timeout:  # the first rank to time out ends the job, and only rank 0 is heard
            config._env_timeout += GRACE_SECONDS


@functools.cache
def _has_full_stack():
    import h5py

    return h5py.get_config().mpi and importlib.util.find_spec("petsc4py") is not None


def pytest_runtest_setup(item):
    if item.get_closest_marker("hpc") and not _has_full_stack():
        pytest.skip("needs .venv-hpc and its system packages; see scripts/setup-hpc")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Deselect what pytest-mpi would skip, so that a skip always means something went untested."""
    world = _world(config)

    def belongs(item):
        in_long_folder = item.path.parent.name == config.getoption("--long-folder")
        length = "long" if in_long_folder or item.get_closest_marker("long") else "quick"
        if config.getoption("--length") not in (None, length):
            return False
        mark = item.get_closest_marker("mpi")
        if mark is None:
            return not config.getoption("--only-mpi")
        return world is not None and world.size >= mark.kwargs.get("min_size", 1)

    config.hook.pytest_deselected(items=[item for item in items if not belongs(item)])
    items[:] = filter(belongs, items)
