"""The memory check under a shell's `ulimit`."""

import pytest

from launch import launch

# The limit leaves 1 GiB, and holds on the last rank alone.
LIMITED = """
import os, re, resource, sys
import pardas.cli.run
from pardas.parallel.team import Team
kind, field, *arguments = sys.argv[1:]
if Team.of().rank == Team.of().size - 1:
    used = 1024 * int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
    resource.setrlimit(getattr(resource, kind), (used + 2**30,) * 2)
sys.exit(pardas.cli.main(arguments))
"""


@pytest.mark.parametrize(
    ("flag", "limit", "ranks"),
    [
        ("-v", ("RLIMIT_AS", "VmSize"), 1),
        pytest.param("-d", ("RLIMIT_DATA", "VmData"), 2, marks=pytest.mark.long),
    ],
)
def test_an_ensemble_beyond_the_limit_is_refused_and_a_small_one_runs(tmp_path, flag, limit, ranks):
    def run(members):
        sizes = ("--set", f"ensemble.size={members}", "--set", "twin.cycles=2")
        return launch("-c", LIMITED, *limit, "run", "lorenz96", *sizes, ranks=ranks, cwd=tmp_path)

    # 1.02 GiB or so: under the limit itself, but more than the libraries have left of it.
    job = run(1_630_000 if ranks == 1 else 3_120_000)
    assert job.returncode == 2 and f"raise `ulimit {flag}`" in job.stderr, job.stderr
    assert job.stderr.count("pardas: error") == 1 and not any(tmp_path.rglob("*.h5"))
    assert run(20).returncode == 0
