from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tide_jax.analysis import lyapunov
from tide_jax.analysis.sensitivity import log_growth


class State(NamedTuple):
    rates: jax.Array
    total: jax.Array


def exponents(update, rates, ticks):
    """Run a map beside a leak-free sum, whose own exponent of 0 must not show."""

    def step(state):
        return State(update(state.rates), state.total + state.rates)

    growth = jax.jit(lambda x: log_growth(step, State(x, 0 * x), "rates", ticks))(rates)
    return np.asarray(growth)[-1] / ticks


def test_a_stable_but_non_normal_map_gives_its_largest_singular_value():
    matrix = np.array([[0.5, 3], [0, 0.4]], np.float32)
    expected = np.log(np.linalg.norm(np.linalg.matrix_power(matrix, 12), 2)) / 12
    assert expected < 0
    assert_allclose(exponents(lambda x: x @ matrix.T, np.ones((2, 2), "f"), 12), expected, 1e-4)


def test_the_logistic_map_gives_log_2_without_overflow():
    starts = np.array([[0.1], [0.23], [0.7]], np.float32)
    assert_allclose(exponents(lambda x: 4 * x * (1 - x), starts, 300), np.log(2), atol=0.02)


def test_the_whole_tick_agrees_with_its_dense_jacobian(run, examples):
    def last_rates(rates, context, state, ticks):
        def step(state, _):
            return run.model.apply(run.variables, context, state, method="tick")[0], None

        return jax.lax.scan(step, state._replace(rates=rates[None]), length=ticks)[0].rates[0]

    @jax.jit(static_argnames="ticks")
    def jacobian(images, ticks=4):
        start = run.model.apply(run.variables, run.info.normalise(images), method="start")
        return jax.jacfwd(last_rates)(jnp.squeeze(start[1].rates), *start, ticks)

    found = lyapunov(run, examples.inputs)
    for index in (0, 19):
        expected = np.log(np.linalg.norm(jacobian(examples.inputs[[index]]), 2)) / 4
        assert found["by_image"][index] == pytest.approx(expected, abs=5e-3)

    # Alone, an image's growth at the first tick is that of its worst nudge under one step.
    image = examples.inputs[:1]
    nudge = np.linalg.svd(jacobian(image))[2][0]
    first = np.log(np.linalg.norm(jacobian(image, ticks=1) @ nudge))
    assert lyapunov(run, image)["growth_by_tick"][0] == pytest.approx(first, abs=0.02)
