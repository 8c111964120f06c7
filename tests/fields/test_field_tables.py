"""Fields and norms in the experiment file."""

import io

import numpy as np
import pytest

from pardas import Grid
from pardas.experiment.assembly import load_experiment
from pardas.fields import SobolevNorm
from pardas.parallel.team import Team

SPACE = {"T": Grid((3, 4)), "S": Grid(5)}
MODEL = """\
import pardas

class Still(pardas.Model):
    space = {"T": pardas.Grid((3, 4)), "S": pardas.Grid(5)}

    def advance(self, block, t0, t1, rng):
        return block
"""
STILL = ["model.name=still.py:Still", "observations.columns={level=5}", "filter.name=enkf-sis"]
VECTORS = np.random.default_rng(0).normal(size=(3, 17))


@pytest.fixture
def still(workspace):
    stored = io.BytesIO()
    np.save(stored, VECTORS)
    workspace.write("bred.npy", stored.getvalue())
    workspace.write("still.py", MODEL)
    return workspace


def load(workspace, *overrides):
    return load_experiment(str(workspace.folder / "walk.toml"), [*STILL, *overrides], Team.of())


@pytest.mark.parametrize("field", [[], ["ensemble.field={basis='sine',decay=3}"]])
def test_std_is_each_variables_root_mean_square_spread(still, field):
    initial = load(still, "ensemble.std={T=20,S=0.1}", *field).start
    spread = initial.draw(4000, 0, Team.of()).spread()
    found = [np.sqrt(np.mean(part**2)) for part in np.split(spread, [12])]
    np.testing.assert_allclose(found, [20, 0.1], rtol=0.04)  # 3.5 standard errors
    assert (spread[0] == 0) == bool(field)


def test_norm_tables_build_the_norms(still):
    scaled = load(still, "filter.norm={name='scaled',scales={T=2,S=4}}").filter.norm
    np.testing.assert_allclose(scaled(VECTORS), VECTORS / np.repeat([2, 4], [12, 5]))
    sobolev = load(still, "filter.norm={name='sobolev',basis='cosine',decay=2}").filter.norm
    np.testing.assert_allclose(sobolev(VECTORS), SobolevNorm(SPACE, "cosine", decay=2)(VECTORS))


@pytest.mark.mpi
@pytest.mark.parametrize("norm", ["scaled", "{name='sobolev',basis='bred.npy',decay=1}"])
def test_the_stored_experiment_repeats_a_run_from_bred_vectors(still, norm):
    field = "ensemble.field={basis='bred.npy',decay=0}"
    first = still.run(*STILL, "ensemble.size=30", field, f"filter.norm={norm}")
    members = np.hstack([first[f"{name}_members"].reshape(30, -1) for name in SPACE])
    np.testing.assert_allclose(members @ np.linalg.pinv(VECTORS) @ VECTORS, members, atol=1e-10)
    still.write("out/again.toml", first["experiment"])
    again = still.run(experiment=still.output / "again.toml")
    np.testing.assert_array_equal(again["T_members"], first["T_members"])


@pytest.mark.mpi
def test_a_file_that_is_not_an_array_is_refused_on_all_ranks(still):
    still.write("text.npy", "1 2 3 4 5 6 7 8")
    line = still.error(*STILL, "ensemble.field={basis='text.npy',decay=0}")
    assert "ensemble.field.basis: " in line and "cannot be read as a .npy file" in line


REFUSED = {
    "ensemble.field=sine": "ensemble.field: must be a table",
    "ensemble.field={basis='sine'}": "ensemble.field.decay: this key is required",
    "ensemble.field={basis='sine',decai=3}": "field.decai: unknown key; did you mean 'decay'",
    "ensemble.field={basis='sine',decay='3'}": "ensemble.field.decay: decay must be",
    "ensemble.field={basis='sin',decay=3}": "ensemble.field.basis: unknown basis",
    "ensemble.field={basis='no.npy',decay=3}": "ensemble.field.basis: there is no file",
    "ensemble.field={basis=[[1,2]],decay=3}": "ensemble.field.basis: basis must have the shape",
    "ensemble.std={T=1,s=1}": "ensemble.std: it names no variable 's'",
    "ensemble.std={T=1,S=-1}": "ensemble.std: must be",
    "filter.norm=sobolev": "filter.norm.basis: this key is required",
    "filter.norm={name='scale'}": "filter.norm.name: unknown norm 'scale'",
    "filter.norm={name='scaled',scales=[1,2]}": "norm.scales: scales has 2 values for 17",
    "filter.norm=3": "filter.norm: must name a function",
}


@pytest.mark.parametrize("override", REFUSED)
def test_errors_name_the_key(still, override):
    assert REFUSED[override] in still.error(*STILL, override)
