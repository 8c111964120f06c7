"""The figures that the two convergence studies print, on their short ranges."""

from pathlib import Path

import pytest

from launch import launch

pytestmark = pytest.mark.long
FOLDER = Path(__file__).parents[2] / "drivers"


def printed(driver, folder, *labels):
    """The numbers in the table's rows that start with `labels`."""
    job = launch(FOLDER / driver, "--quick", "--seeds", "50", "-o", folder, ranks=1)
    assert job.returncode == 0, job.stderr
    rows = {words[0]: words[-3:] for words in map(str.split, job.stdout.splitlines()) if words}
    return [list(map(float, rows[label])) for label in labels]


def test_errors_fall_as_the_root_of_the_ensemble_size(tmp_path):
    (slopes,) = printed("convergence.py", tmp_path, "fitted")
    assert slopes == pytest.approx([-0.5] * 3, abs=0.1)


def test_only_rough_priors_feel_the_dimension(tmp_path):
    coarse, fine = printed("dimension.py", tmp_path, "50", "200")
    white, inverse, inverse_square = (b / a for a, b in zip(coarse, fine, strict=True))
    assert white > 3 and 1.3 < inverse < 2 and inverse_square < 1.1
