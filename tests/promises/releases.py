"""The releases whose programs and files must keep working, taken from git's history."""

import subprocess
from pathlib import Path

import pytest

# A new release is one more line.
RELEASES = {
    "0.1.0": "f13c0cb72a6b387007c17ed493c81bdbf7f93274",
}
ROOT = Path(__file__).parents[2]


def git(release, command, *arguments):
    """The output of a command on the release's commit."""
    commit = RELEASES[release]
    job = subprocess.run(["git", "-C", ROOT, *command, commit, *arguments], capture_output=True)
    if job.returncode:
        pytest.fail(
            f"Release {release} is commit {commit}, which git cannot read in {ROOT}. In a shallow "
            "clone, run `git fetch --unshallow`; a copy without history needs a full clone. "
            f"git said: {job.stderr.decode(errors='replace').strip()}",
            pytrace=False,
        )
    return job.stdout


def unpack(release, folder):
    subprocess.run(["tar", "-x", "-C", folder], input=git(release, ["archive"]), check=True)
    return folder


def each(pattern, containing=""):
    """Parameters (release, path) for the releases' files that match a glob and hold a text.

    A release that cannot be read gives one test, which fails and says why. Collecting must not
    fail, as the quick tests need no history.
    """
    found = []
    for release in RELEASES:
        try:
            listed = git(release, ["grep", "-lF", containing], "--", f":(glob){pattern}")
        except (pytest.fail.Exception, FileNotFoundError):
            listed = f":{pattern}".encode()
        paths = [line.partition(":")[2] for line in listed.decode().splitlines()]
        found += [pytest.param(release, path, id=f"{release}-{Path(path).stem}") for path in paths]
    return found
