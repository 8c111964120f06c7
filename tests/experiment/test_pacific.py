"""The Pacific reconstruction, on real data."""

from pathlib import Path

import numpy as np
import pytest
from members import stored

from launch import launch, pardas

SCRIPT = Path(__file__).parents[2] / "examples/pacific/pacific.py"


@pytest.mark.long
def test_the_el_nino_is_reconstructed_on_one_and_three_ranks(tmp_path):
    job = launch(SCRIPT, tmp_path)
    assert job.returncode == 0, job.stderr
    table = {row[0]: np.float64(row[1:]) for row in map(str.split, job.stdout.splitlines()[1:4])}
    np.testing.assert_allclose(table["prior"], [0.97001, 0.5257], atol=1e-4)
    np.testing.assert_allclose(table["ETKF"], [0.21321, 0.1848], atol=1e-4)
    assert (table["LETKF"] < table["prior"] / 2).all() and (tmp_path / "pacific.png").exists()

    job = pardas("analyse", tmp_path / "pacific.toml", "-o", tmp_path / "three", ranks=3)
    assert job.returncode == 0, job.stderr
    given, one, three = (stored(tmp_path / name / "sst.nc") for name in (".", "etkf", "three"))
    np.testing.assert_allclose(three, one, rtol=0, atol=1e-10)
    analysed = given != 1e20
    analysed[35] = False
    assert ((three != given) == analysed).all() and analysed.sum() == 49 * 450
    # Put back, the old values give the old file: nothing else changed.
    data = (tmp_path / "three/sst.nc").read_bytes()
    for new, old in zip(three.astype(">f8"), given.astype(">f8"), strict=True):
        data = data.replace(new.tobytes(), old.tobytes())
    assert data == (tmp_path / "sst.nc").read_bytes()
