"""The task loss, the curriculum and the spectral estimates, against formulas and eigensolvers."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tide_jax.circuit.stability import perron, quick_spectra, spectra, top_eigenvalue
from tide_jax.config.loss import LossConfig
from tide_jax.models import certainty
from tide_jax.models.tide.losses import curriculum, lds
from tide_jax.tasks.loss import task_loss

# Tick 0 is the most right, tick 1 the most certain (and wrong), tick 2 knows nothing.
PROBABILITIES = np.float32([[[0.8, 0.2]], [[0.1, 0.9]], [[0.5, 0.5]]])


@pytest.mark.parametrize("anytime", [0.0, 0.25, 1.0])
def test_task_loss(anytime):
    loss = task_loss(jax.numpy.log(PROBABILITIES), np.array([0]), LossConfig(anytime=anytime))
    graded, overall = -np.log(0.8 * 0.1) / 2, -np.log(0.8 * 0.1 * 0.5) / 3
    np.testing.assert_allclose(loss, [(1 - anytime) * graded + anytime * overall], rtol=1e-5)


def test_label_smoothing():
    config = LossConfig(label_smoothing=0.2)
    loss = task_loss(jax.numpy.log(PROBABILITIES[:1]), np.array([0]), config)
    np.testing.assert_allclose(loss, [-0.9 * np.log(0.8) - 0.1 * np.log(0.2)], rtol=1e-5)


def test_certainty_runs_from_uniform_to_sure():
    logits = np.float32([[0, 0, 0, 0], [0, 0, -99, -99], [99, 0, 0, 0]])
    np.testing.assert_allclose(certainty(logits), [0, 0.5, 1], atol=1e-6)


@pytest.mark.parametrize(
    ("length", "step", "weight"),
    [(300, 0, 0), (300, 100, 0), (300, 200, 0.25), (300, 400, 1), (0, 99, 0), (0, 100, 1)],
)
def test_curriculum(length, step, weight):
    config = LossConfig(curriculum_start=100, curriculum_steps=length)
    assert curriculum(step, config) == pytest.approx(weight, abs=1e-6)


@given(seed=st.integers(0, 999), size=st.sampled_from([1, 9, 51]), scale=st.floats(1e-3, 30))
def test_perron_agrees_with_an_eigensolver(seed, size, scale):
    weights = (scale * np.random.default_rng(seed).random((size, size))).astype(np.float32)
    expected = np.abs(np.linalg.eigvals(weights)).max()
    assert jax.jit(perron)(weights) == pytest.approx(expected, rel=1e-4)


def test_perron_of_a_dead_block_is_zero_with_a_finite_gradient():
    value, gradient = jax.jit(jax.value_and_grad(perron))(np.zeros((3, 3), np.float32))
    assert value == 0
    assert np.isfinite(gradient).all()


@pytest.mark.parametrize(("size", "rank"), [(5, 5), (60, 1), (60, 0), (300, 300)])
def test_top_eigenvalue_and_its_gradient(size, rank):
    factor = np.random.default_rng(0).standard_normal((size, rank)) / size**0.5
    symmetric = ((factor * np.where(np.arange(rank) % 2, -3, 1)) @ factor.T).astype(np.float32)
    values, vectors = np.linalg.eigh(symmetric)
    value, gradient = jax.jit(jax.value_and_grad(top_eigenvalue))(symmetric, jax.random.key(0))
    assert value == pytest.approx(values[-1], rel=1e-3, abs=1e-6)
    if rank:
        assert vectors[:, -1] @ gradient @ vectors[:, -1] > 0.98


def test_spectra_and_penalty_of_two_neurons():
    weights = {"w_ee": 3.0, "w_ei": 1.0, "w_ie": 5.0, "w_ii": 0.0}
    circuit = {name: np.float32([[value]]) for name, value in weights.items()}
    # W_eff = [[3, −1], [5, 0]] has the symmetric part [[3, 2], [2, 0]], of eigenvalues 4 and −1.
    sigmas = {name.replace("w_", "sigma_"): value for name, value in weights.items()}
    assert spectra(circuit) == pytest.approx({"perron_ee": 3, "perron_ii": 0, "lds": 4, **sigmas})
    penalty = jax.jit(lambda circuit: lds(circuit, LossConfig(lds_margin=1.0), 0))(circuit)
    assert penalty == pytest.approx(9, rel=1e-5)


def test_the_estimates_for_a_large_circuit_agree_with_the_dense_solver():
    random, sizes = np.random.default_rng(0), {"e": 640, "i": 160}
    circuit = {
        f"w_{a}{b}": np.maximum(random.normal(size=(sizes[b], sizes[a])) / 50, 0).astype("f")
        for a in "ei"
        for b in "ei"
    }
    assert quick_spectra(circuit) == pytest.approx(spectra(circuit), rel=1e-3)
