"""Open MPI overruns a buffer when it opens a file whose path has about 240 bytes or more."""

import os

import numpy as np
import pytest
from runs import read_results, workspace  # noqa: F401

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize(
    ("length", "letter"), [(175, "x"), (189, "x"), (232, "x"), (243, "x"), (243, "é"), (3000, "x")]
)
def test_a_long_results_path_gives_the_same_members(workspace, length, letter):  # noqa: F811
    expected = workspace.run("output.members_every=1")["state_members"]
    while (missing := length - len(os.fsencode(workspace.output)) - 1) > 1:
        workspace.output /= letter * (min(missing, 250) // len(letter.encode()))
    np.testing.assert_array_equal(
        workspace.run("output.members_every=1")["state_members"], expected
    )
