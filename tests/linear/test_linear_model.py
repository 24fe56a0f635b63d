import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asktell._linear.decomposition import Decomposition
from asktell._linear.reduction import triangular_factor
from asktell._scoring.loss import Loss
from asktell.search.numerics import LinearModel, Quadratic

SEEDS = st.integers(0, 10**6)


def random_model(rng, **fields):
    prior = LinearModel(rng.normal(size=3), np.diag(rng.uniform(0.5, 2, 3)))
    return LinearModel(5 * rng.normal(size=8), rng.normal(size=(8, 3)), rng.uniform(0.1, 3, 8), prior=prior, **fields)


@given(SEEDS, st.sampled_from([None, Loss("huber", 1.0), Loss("soft_l1", 2.0)]))
def test_the_step_beats_every_sampled_point_within_the_limits(seed, loss):
    rng = np.random.default_rng(seed)
    normals, room = rng.normal(size=(4, 3)), rng.uniform(0, 1, 4)
    model = random_model(rng, loss=loss, limits=(normals, room))
    step = model.step()
    others = [other for other in step + 0.3 * rng.normal(size=(50, 3)) if (normals @ other <= room).all()]
    assert (normals @ step <= room + 1e-9).all()
    assert model.value(step) <= min(map(model.value, [None, *others])) + 1e-3


@given(SEEDS, st.floats(1e-3, 10))
def test_a_step_is_as_long_as_the_radius_unless_the_minimum_is_nearer(seed, radius):
    model = random_model(np.random.default_rng(seed))
    wanted = min(radius, np.linalg.norm(model.step()))
    assert np.linalg.norm(model.step(radius)) == pytest.approx(wanted, rel=2e-3)


@given(SEEDS)
def test_with_fewer_residuals_than_parameters_the_step_is_the_shortest_that_fits(seed):
    rng = np.random.default_rng(seed)
    residuals, jacobian = rng.uniform(-1, 1, 2), np.hstack([np.eye(2), rng.normal(size=(2, 3))])
    assert LinearModel(residuals, jacobian).step() == pytest.approx(-np.linalg.pinv(jacobian) @ residuals, abs=1e-3)


def test_a_robust_step_finds_the_huber_mean():
    model = LinearModel(-np.array([0.0, 0, 0, 0, 100]), np.ones((5, 1)), loss=Loss("huber", 1.0))
    assert model.step() == pytest.approx([0.25], abs=1e-3)


def test_contradictory_limits_give_no_minimum_and_no_step():
    limits = np.array([[1.0], [-1.0]]), np.array([-1.0, -1.0])
    assert Quadratic.of(np.ones(1), np.eye(1), limits).minimum() is None
    assert not LinearModel(np.ones(1), np.eye(1), limits=limits).step().any()


@given(SEEDS)
def test_the_multipliers_balance_the_gradient(seed):
    rng = np.random.default_rng(seed)
    (gradient, hessian), normals = random_model(rng).derivatives(), rng.normal(size=(4, 3))
    found = Quadratic.of(gradient, hessian, (normals, rng.uniform(0, 1, 4))).minimum()
    assert gradient + hessian @ found.step == pytest.approx(-found.multipliers @ normals, abs=1e-8)


@given(SEEDS)
def test_every_factorization_gives_the_same_step_and_covariance(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, limits=(rng.normal(size=(4, 3)), rng.uniform(0, 1, 4)))
    jacobian = model.weighted_jacobian()
    parts = Decomposition.of(jacobian)
    assert model.whitened().minimum().step == pytest.approx(model.step(), abs=1e-8)
    assert parts.step(model.weighted(), model.limits)[0] == pytest.approx(model.step(), abs=1e-8)
    assert model.covariance() == pytest.approx(np.linalg.inv(jacobian.T @ jacobian))
    assert model.covariance() == pytest.approx(parts.root_of_inverse @ parts.root_of_inverse.T)


@pytest.mark.parametrize("rows", [2, 50, 40_000])
def test_a_reduced_model_has_the_same_value_after_any_step(rows):
    rng = np.random.default_rng(rows)
    model = LinearModel(rng.normal(size=rows), rng.normal(size=(rows, 3)) * [1e-9, 1, 1e9])
    reduced = LinearModel.reduced(model.residuals, model.jacobian)
    assert len(reduced.residuals) <= 4
    for step in rng.normal(size=(5, 3)) * [1e9, 1, 1e-9]:
        assert reduced.value(step) == pytest.approx(model.value(step), rel=1e-12)


def test_a_factor_by_blocks_keeps_a_direction_that_the_normal_equations_would_lose():
    left = np.linalg.qr(np.random.default_rng(1).normal(size=(60_000, 2)))[0]
    factor = triangular_factor(left[:, 0], left @ [1, 1e-10])
    assert np.abs(factor) == pytest.approx(np.array([[1, 1], [0, 1e-10]]), rel=1e-4, abs=0)


def test_whitening_keeps_a_direction_that_the_normal_equations_would_lose():
    jacobian = np.array([[1, 1], [1e-9, 0], [0, 1e-9]])
    assert LinearModel(-jacobian @ [1, 2], jacobian).whitened().minimum().step == pytest.approx([1, 2], rel=1e-5)


@given(SEEDS)
def test_a_change_of_basis_keeps_the_value_and_the_limits(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, loss=Loss("cauchy", 1.0), limits=(np.eye(3), np.ones(3)))
    basis, z = rng.normal(size=(3, 2)), rng.normal(size=2)
    assert model.in_basis(basis).value(z) == pytest.approx(model.value(basis @ z))
    assert (basis @ model.in_basis(basis).step() <= 1 + 1e-9).all()


def test_a_secant_update_predicts_its_step_and_keeps_those_orthogonal_to_its_direction():
    model = random_model(np.random.default_rng(1))
    step, other, residuals = np.array([1.0, 2, 0]), np.array([1.0, -1, 3]), np.arange(8.0)
    updated = model.updated(step, residuals, np.array([1.0, 1, 0]))
    assert updated.predict(step) == pytest.approx(residuals)
    assert updated.predict(other) == pytest.approx(model.predict(other))
