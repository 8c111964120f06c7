"""The localized EnKF against the dense formula."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.stats import multivariate_normal
from tapered_gain import assert_close, small_pieces, solvers, taper_of  # noqa: F401

import pardas
from pardas.errors import FilterWarning, RunError
from pardas.solvers import sparse as sparse_solvers
from textbook import alone, lopsided

pytestmark = pytest.mark.mpi


def on_line(size, period=np.inf):
    gaps = abs(np.arange(size)[:, None] - np.arange(size))
    return np.minimum(gaps, period - gaps)


def draw(size, width, count, seed=0):
    """Members, unequal weights of which one is zero, observed entries and values."""
    rng = np.random.default_rng(seed)
    members = rng.normal(size=(size, width)) + rng.normal(size=(size, 1)) + 3
    weights = rng.uniform(0.2, 1, size) * (np.arange(size) != 2)
    return members, weights, rng.choice(width, count, replace=False), rng.normal(3, 1, count)


def dense_analysis(members, weights, data, observed, errors, taper):
    """For an (n, p) taper: the members, and the log-likelihood."""
    noise = data.errors.colour(alone(members).random(0, "perturb").normal(len(data)))
    noise -= np.average(noise, axis=0, weights=weights)
    cross = taper * np.cov(members.T, aweights=weights)[:, observed]
    system = cross[observed] + errors
    moves = cross @ np.linalg.solve(system, (data.values + noise - members[:, observed]).T)
    mean = np.average(members[:, observed], axis=0, weights=weights)
    return members + moves.T, multivariate_normal.logpdf(data.values, mean, system)


@solvers
@pytest.mark.parametrize("form", ["diagonal", "sparse", "dense"])
@pytest.mark.usefixtures("small_pieces")
def test_equals_the_dense_formula_across_a_periodic_edge(solver, form):
    members, weights, observed, values = draw(7, 61, 37)
    std = np.linspace(0.2, 2, 37)
    errors = np.outer(std, std) * taper_of(on_line(37), 0.5 if form == "diagonal" else 4)
    given_as = {"sparse": sparse.csr_array(errors), "dense": errors}
    options = {"covariance": given_as[form]} if form in given_as else {"error_std": std}
    data = pardas.Observations(values, observed, **options)
    prior = lopsided(members, weights, pardas.Grid((61,), periodic=True))
    posterior = pardas.EnKF(radius=9, solver=solver).analyse(prior, data)
    taper = taper_of(on_line(61, 61), 9)[:, observed]
    expected, log_likelihood = dense_analysis(members, weights, data, observed, errors, taper)
    assert_close(posterior, expected)
    assert posterior.diagnostics["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-9)
    assert posterior.diagnostics["solver"] == solver
    assert (posterior.diagnostics["iterations"] > 0) == (solver == "petsc")
    np.testing.assert_array_equal(prior.to_array(), members)


@solvers
@pytest.mark.usefixtures("small_pieces")
def test_two_variables_on_the_sphere_in_place(solver):
    rng = np.random.default_rng(1)
    degrees = rng.uniform([-90, -180], [90, 180], (31, 2))
    lat, lon = np.radians(np.tile(degrees, (2, 1))).T[:, :, None]
    half = (
        np.sin((lat - lat.T) / 2) ** 2
        + np.cos(lat) * np.cos(lat.T) * np.sin((lon - lon.T) / 2) ** 2
    )
    members, weights, observed, values = draw(8, 62, 23)
    points = pardas.Points(degrees, sphere=True)
    prior = lopsided(members, weights, {"u": points, "v": points})
    data = pardas.Observations(values, observed, 0.5)
    posterior = pardas.EnKF(radius=7000, solver=solver).analyse(prior, data, overwrite=True)
    taper = taper_of(2 * 6371 * np.arcsin(np.sqrt(half)), 7000)[:, observed]
    assert posterior.local is prior.local
    assert_close(
        posterior, dense_analysis(members, weights, data, observed, np.eye(23) / 4, taper)[0]
    )


@solvers
@settings(max_examples=12)
@given(st.integers(2, 9), st.integers(1, 12), st.integers(0, 99))
def test_a_boxcar_over_everything_is_the_global_enkf(solver, size, count, seed):
    members, weights, observed, values = draw(size, 13, count, seed)
    prior = lopsided(members, weights, {"field": pardas.Grid((3, 4)), "rate": pardas.Grid((1,))})
    errors = sparse.csr_array(taper_of(on_line(count), 3))
    places = np.random.default_rng(seed).uniform(0, 3, (count, 2))
    data = pardas.Observations(values, observed, covariance=errors, coordinates=places)
    local = pardas.EnKF(radius=9, taper="boxcar", solver=solver, inflation=1.1)
    posterior = local.analyse(prior, data, seed=seed)
    expected = pardas.EnKF(inflation=1.1).analyse(prior, data, seed=seed)
    assert_close(posterior, expected.to_array())
    likelihood = expected.diagnostics["log_likelihood"]
    assert posterior.diagnostics["log_likelihood"] == pytest.approx(likelihood, abs=1e-9)


def test_a_parameter_that_many_observations_see_does_not_overshoot():
    level = np.random.default_rng(0).normal(size=(20, 1))
    space = {"field": pardas.Grid((200,)), "level": pardas.Grid((1,))}
    prior = lopsided(np.tile(level, 201), space=space)
    data = pardas.Observations(np.full(200, 2.0), np.arange(200), 0.1)
    assert pardas.EnKF(radius=8).analyse(prior, data).mean()[-1] == pytest.approx(2, abs=0.02)


def test_entries_out_of_reach_keep_their_bits_under_inflation():
    members = draw(6, 30, 1)[0]
    prior, data = lopsided(members, space=pardas.Grid((30,))), pardas.Observations([1.0], [4], 1.0)
    plain, inflated = (pardas.EnKF(radius=5, inflation=f).analyse(prior, data) for f in (1, 1.5))
    np.testing.assert_array_equal(inflated.to_array()[:, 9:], members[:, 9:])
    growth = 1 + 0.5 * taper_of(on_line(30)[4], 5)
    np.testing.assert_allclose(inflated.spread(), growth * plain.spread())


@solvers
def test_a_far_mean_precise_data_and_an_entry_without_spread(solver):
    members, weights, observed, values = draw(9, 40, 21)
    members, values = (members + 1e8) - 1e8, (values + 1e8) - 1e8
    members[:, observed[0]] = values[0]
    enkf, grid = pardas.EnKF(radius=6, solver=solver), pardas.Grid((40,))
    data = pardas.Observations(values, observed, 1e-6)
    far_data = pardas.Observations(values + 1e8, observed, 1e-6)
    with pytest.warns(FilterWarning, match="no spread") as caught:
        far = enkf.analyse(lopsided(members + 1e8, weights, grid), far_data).to_array() - 1e8
    assert len(caught) == 1
    moved = np.delete(observed, 0)
    np.testing.assert_array_equal(far[:, observed[0]], values[0])
    np.testing.assert_allclose(far[:, moved], np.tile(data.values[1:], (9, 1)), atol=1e-5, rtol=0)


@solvers
def test_the_log_likelihood_of_many_blocks_is_a_bound_alike_on_any_ranks(solver, monkeypatch):
    monkeypatch.setattr(sparse_solvers, "DETERMINANT_BLOCK", 16)
    members, weights, observed, values = draw(9, 80, 67)
    data, grid = pardas.Observations(values, observed, 1.0), pardas.Grid((80,))
    enkf = pardas.EnKF(radius=6, solver=solver)
    bound, on_one = (
        enkf.analyse(deal(members, weights, grid), data).diagnostics["log_likelihood"]
        for deal in (lopsided, alone)
    )
    taper = taper_of(on_line(80), 6)[:, observed]
    exact = dense_analysis(members, weights, data, observed, np.eye(67), taper)[1]
    assert bound == pytest.approx(on_one, abs=1e-9)
    assert exact - 1 < bound < exact - 1e-6


@solvers
@pytest.mark.parametrize("block", [1, 512])
def test_an_indefinite_system_is_refused_before_members_change(solver, block, monkeypatch):
    monkeypatch.setattr(sparse_solvers, "DETERMINANT_BLOCK", block)  # 1 leaves it to the solver
    members, weights, observed, values = draw(9, 40, 40)
    prior = lopsided(members, weights, pardas.Grid((40,)))
    enkf = pardas.EnKF(radius=6, taper="boxcar", solver=solver)
    with pytest.raises(RunError, match="not positive definite"):
        enkf.analyse(prior, pardas.Observations(values, observed, 0.1), overwrite=True)
    np.testing.assert_array_equal(prior.to_array(), members)


def test_a_nearly_singular_system_gets_a_warning():
    members, weights, observed, values = draw(5, 12, 12)
    prior = lopsided(members, weights, pardas.Grid((12,)))
    with pytest.warns(FilterWarning, match="nearly singular"):
        pardas.EnKF(radius=20, taper="boxcar").analyse(
            prior, pardas.Observations(values, observed, 1e-6)
        )


def plane():
    members, weights, observed, values = draw(7, 99, 70)
    return lopsided(members, weights, pardas.Grid((9, 11))), pardas.Observations(
        values, observed, 0.3
    )


@pytest.mark.hpc
def test_the_direct_solve_takes_over_and_sees_an_indefinite_system(monkeypatch):
    from pardas.solvers import petsc_sparse

    expected = pardas.EnKF(radius=4, solver="lapack").analyse(*plane()).to_array()
    monkeypatch.setattr(petsc_sparse, "MOST_ITERATIONS", 0)
    monkeypatch.setattr(sparse_solvers, "DETERMINANT_BLOCK", 1)
    assert_close(pardas.EnKF(radius=4, solver="petsc").analyse(*plane()), expected)
    with pytest.raises(RunError, match="not positive definite"):
        pardas.EnKF(radius=4, taper="boxcar", solver="petsc").analyse(*plane())


@pytest.mark.hpc
def test_ksp_takes_options_and_reports_failure(petsc_options):
    enkf = pardas.EnKF(radius=4, solver="petsc")
    default = enkf.analyse(*plane())
    petsc_options("pc_type", "none")
    plain = enkf.analyse(*plane())
    assert plain.diagnostics["iterations"] > default.diagnostics["iterations"] > 1
    assert_close(plain, default.to_array())
    petsc_options("ksp_max_it", 2)
    with pytest.raises(RunError, match=r"did not converge.*after 2 iterations"):
        enkf.analyse(*plane())


@pytest.mark.hpc
@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "gmres"},
        {"ksp_type": "bicg", "pc_type": "asm", "pc_asm_type": "restrict"},
        {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"},
        {"pc_type": "gamg"},
        {"pc_asm_blocks": 5},
        {"pc_asm_overlap": 2},
        {"sub_pc_type": "cholesky"},
        {"sub_pc_type": "sor"},
        {"sub_pc_factor_levels": 1},
        {"sub_ksp_type": "cg", "sub_ksp_rtol": 1e-15},
    ],
    ids=lambda options: " ".join(map(str, options.values())),
)
def test_options_reach_the_solve_of_all_members(options, petsc_options):
    for name, value in options.items():
        petsc_options(name, value)
    found, expected = (pardas.EnKF(radius=4, solver=name) for name in ("petsc", "lapack"))
    assert_close(found.analyse(*plane()), expected.analyse(*plane()).to_array())


@pytest.mark.hpc
@pytest.mark.parametrize(("values", "solves"), [(2**22, 2), (1, 7)])
def test_one_member_tries_the_method_and_the_rest_follow_in_batches(values, solves, monkeypatch):
    from pardas.solvers import petsc_sparse

    run, iterations = petsc_sparse.run, []

    def counted(ksp, *system):
        run(ksp, *system)
        iterations.append(ksp.getIterationNumber())

    monkeypatch.setattr(petsc_sparse, "run", counted)
    monkeypatch.setattr(petsc_sparse, "BATCH_VALUES", values)
    found, expected = (pardas.EnKF(radius=4, solver=name) for name in ("petsc", "lapack"))
    assert_close(found.analyse(*plane()), expected.analyse(*plane()).to_array())
    assert len(iterations) == solves
    assert max(iterations) <= iterations[0] + 2  # the preconditioner is the same


@pytest.mark.hpc
def test_reductions_and_messages_do_not_grow_with_the_members():
    from pardas.solvers.petsc_library import PETSc

    PETSc.Log.begin()
    counts = []
    for size in (10, 100):
        members, weights, observed, values = draw(size, 99, 70)
        prior = lopsided(members, weights, pardas.Grid((9, 11)))
        with (event := PETSc.Log.Event(f"{size} members")):
            pardas.EnKF(radius=4, solver="petsc").analyse(
                prior, pardas.Observations(values, observed, 1)
            )
        counts.append([event.getPerfInfo()[name] for name in ("numReductions", "numMessages")])
    assert (np.array(counts[1]) <= 1.2 * np.array(counts[0])).all()
    assert min(counts[0]) > 0 or prior.team.size == 1


@pytest.mark.hpc
def test_auto_takes_petsc_for_large_systems_alone(monkeypatch):
    assert pardas.EnKF(radius=4).analyse(*plane()).diagnostics["solver"] == "lapack"
    monkeypatch.setattr(sparse_solvers, "LEAST_PETSC_ENTRIES", 100)
    assert pardas.EnKF(radius=4).analyse(*plane()).diagnostics["solver"] == "petsc"


@pytest.mark.parametrize(
    "options",
    [
        {"radius": 0},
        {"radius": 2, "taper": "cone"},
        {"radius": 2, "vertical_radius": 0},
        {"vertical_radius": 1},
    ],
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(pardas.InputError, match=list(options)[-1]):
        pardas.EnKF(**options)
