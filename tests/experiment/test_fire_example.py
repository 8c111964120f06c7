"""The fire example: its model and its score against closed forms, and whole runs."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest
import shapely

from launch import launch
from pardas.testing import check_model

FOLDER = Path(__file__).parents[2] / "examples/fire"
X, Y = np.arange(50.0), np.arange(40.0)
DISC = np.hypot(X - 18.3, Y[:, None] - 20.6) - 6


@pytest.fixture
def example(monkeypatch):
    """Loads its modules, and forgets them: a driver is also named `fire`."""
    monkeypatch.syspath_prepend(FOLDER)
    yield importlib.import_module
    for name in ("spread", "maps", "made_up"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(("reach", "wind"), [(0, (1, 1)), (5, (0, 0)), (3, (-1, 3)), (4, (0.5, 0))])
def test_a_disc_burns_to_the_hull_of_itself_and_its_carried_self(example, reach, wind):
    maps = example("maps")
    level = example("spread").spread(DISC.clip(-4, 4), np.full(DISC.shape, reach), np.array(wind))
    carried = shapely.Point(18.3 + reach * wind[1], 20.6 + reach * wind[0]).buffer(6 + reach)
    exact = shapely.Point(18.3, 20.6).buffer(6).union(carried).convex_hull
    assert shapely.hausdorff_distance(maps.burnt(level, X, Y), exact) < 0.3


def test_overlap_counts_holes_and_a_forecast_of_nothing(example):
    maps, disc = example("maps"), shapely.Point(18.3, 20.6).buffer(8)
    ring = maps.burnt(abs(DISC) - 2, X, Y)
    assert maps.overlap(ring, disc) == pytest.approx(1 - 4**2 / 8**2, abs=0.01)
    assert maps.overlap(maps.burnt(DISC + 7, X, Y), disc) == 0


def test_members_do_not_depend_on_each_other(example, tmp_path):
    np.save(tmp_path / "first.npy", DISC)

    class Windy(example("spread").Spread):
        def advance(self, block, t0, t1, rng):
            return super().advance(block, t0, t1, rng, *np.ones((3, len(block), 1)))

    check_model(Windy(str(tmp_path / "first.npy"), 1.0), DISC.ravel(), t0=0, t1=1)


def mean_overlaps(job, folder):
    assert job.returncode == 0, job.stderr
    assert {path.stem for path in folder.glob("*.png")} == {"morphing", "letkf", "none"}
    (row,) = [line.split() for line in job.stdout.splitlines() if line.startswith("mean")]
    return map(float, row[1:])


@pytest.mark.long
def test_a_made_up_fire_says_so_and_is_followed(tmp_path):
    job = launch(FOLDER / "fire.py", "-o", tmp_path, timeout=280)
    morphing, letkf, none, persistence = mean_overlaps(job, tmp_path)
    assert "made up" in job.stdout and min(morphing, letkf) > persistence > none


@pytest.mark.long
def test_cerro_pelado_is_followed(reference_data, tmp_path):
    """US National Interagency Fire Center, as archived by the Los Angeles Times."""
    file = reference_data / "cerro-pelado.geojson"
    job = launch(FOLDER / "fire.py", file, "-o", tmp_path, timeout=280)
    morphing, letkf, none, _ = mean_overlaps(job, tmp_path)
    assert "made up" not in job.stdout and min(morphing, letkf) > none + 0.1
