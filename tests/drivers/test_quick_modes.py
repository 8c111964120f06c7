from pathlib import Path

import pytest
from drivers.checking import assert_prints_figures_and_draws, is_script

pytestmark = pytest.mark.long
FOLDER = Path(__file__).parents[2] / "drivers"
DRIVERS = [path for path in sorted(FOLDER.rglob("*.py")) if is_script(path.read_text())]
DRIVERS.remove(FOLDER / "ocean.py")  # test_ocean.py runs it, and once is enough


@pytest.mark.parametrize("driver", DRIVERS, ids=lambda path: path.stem)
def test_driver_prints_figures_and_draws(driver, tmp_path):
    assert_prints_figures_and_draws(driver, tmp_path, ranks=2)
