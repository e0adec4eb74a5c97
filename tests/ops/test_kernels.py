"""Each tuned kernel against the plain way to write it."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tide_jax import ops
from tide_jax.runtime.devices import data_mesh


def plain_conv(x, kernel, stride=1):
    padding = [(len(kernel) // 2,) * 2] * 2
    return jax.lax.conv_general_dilated(
        x,
        kernel,
        (stride, stride),
        padding,
        dimension_numbers=("NHWC", "HWIO", "NHWC"),
        feature_group_count=x.shape[-1] // kernel.shape[2],
    )


def plain_standardise(x, epsilon):
    return (x - x.mean(-1, keepdims=True)) / jnp.sqrt(x.var(-1, keepdims=True) + epsilon)


def plain_bank(x, kernels):
    maps = x.reshape(*x.shape[:3], -1).transpose(2, 0, 1, 3)
    results = (plain_conv(maps, kernel.reshape(*kernel.shape[:2], 1, -1)) for kernel in kernels)
    return [result.transpose(1, 2, 0, 3).reshape(x.shape) for result in results]


@pytest.mark.parametrize(
    ("shape", "sizes"), [((7, 10, 2, 3), (3, 5, 9)), ((4, 3, 1, 1), (1, 17)), ((6, 5, 3), (5, 7))]
)
def test_depthwise_bank(assert_twins, normal, shape, sizes):
    kernels = [normal(size, size, *shape[3:]) for size in sizes]
    assert_twins(ops.depthwise_bank, plain_bank, normal(*shape), kernels)


def test_xlas_own_depthwise_convolution(assert_twins, normal):
    def by_hand(x, kernels):
        padded = jnp.pad(x, [(2, 2), (2, 2), (0, 0), (0, 0)])
        shifts = [(padded[i : i + 6, j : j + 4], i, j) for i in range(5) for j in range(5)]
        return [sum(part * kernels[0][None, None, None, i, j] for part, i, j in shifts)]

    with ops.tuning(False):
        assert_twins(ops.depthwise_bank, by_hand, normal(6, 4, 2, 3), [normal(5, 5, 3)])


def centred_responses(bank, x, kernel):
    (response,) = bank(x, [kernel])
    mean = response.mean((0, 1, 2), keepdims=True)
    return jnp.tanh(response - mean), mean[0, 0, 0]


@pytest.mark.parametrize(
    ("batch", "channels", "split", "looped"),
    [(9, 3, False, True), (12, 8, True, True), (12, 3, True, False), (3, 3, False, False)],
)
def test_by_channel(assert_twins, normal, batch, channels, split, looped):
    def tuned(x, kernel):
        if split:
            by_example = jax.NamedSharding(data_mesh(), jax.P(None, None, "data"))
            x = jax.lax.with_sharding_constraint(x, by_example)
        function = functools.partial(centred_responses, ops.depthwise_bank)
        return ops.by_channel(function, x, kernel, mixes_examples=True)

    args = normal(5, 4, batch, channels), normal(7, 7, channels)
    assert_twins(tuned, functools.partial(centred_responses, plain_bank), *args)
    assert ("stablehlo.while" in jax.jit(tuned).lower(*args).as_text()) == looped


def test_computed_once(assert_twins, normal):
    assert_twins(ops.computed_once, lambda x: x, normal(3, 5), tolerance=0)


@pytest.mark.parametrize("tuned", [True, False])
def test_take_columns(assert_twins, normal, tuned):
    picks = jnp.array([4, 0, 4, 2, 4, 1, 5])
    with ops.tuning(tuned):
        assert_twins(lambda x: ops.take_columns(x, picks), lambda x: x[:, picks], normal(3, 6))


def test_take_ticks(assert_twins, normal):
    ticks = jnp.array([[3, 0, 1], [3, 2, 0]])
    plain = lambda x: x[ticks, jnp.arange(3)[None]]  # noqa: E731
    assert_twins(lambda x: ops.take_ticks(x, ticks), plain, normal(4, 3, 5))


@pytest.mark.parametrize(
    ("shape", "size", "stride"),
    [
        ((5, 8, 3), 1, 2),
        ((9, 8, 3), 7, 2),
        ((3, 2, 17), 3, 1),
        ((3, 4, 31), 3, 2),
        ((5, 7, 9), 3, 1),
        ((5, 7, 2), 3, 1),
        ((2, 3, 8), 7, 1),
    ],
)
def test_conv(assert_twins, normal, shape, size, stride):
    twins = (functools.partial(f, stride=stride) for f in (ops.conv, plain_conv))
    assert_twins(*twins, normal(2, *shape), normal(size, size, shape[-1], 5))


@pytest.mark.parametrize(("shape", "outputs"), [((9, 15, 12, 32), 40), ((12, 32, 32, 32), 33)])
def test_conv_by_winograd(assert_twins, normal, shape, outputs):
    x, kernel = normal(*shape), normal(3, 3, shape[-1], outputs)
    assert "convolution" not in jax.jit(ops.conv).lower(x, kernel).as_text()
    assert_twins(ops.conv, plain_conv, x, kernel)


@pytest.mark.parametrize("rows", [2, 12])
def test_two_layers(assert_twins, normal, rows):
    def plain(a, b, first, second):
        read = jnp.concatenate([a, b], -1) @ first[0] + first[1][None, None]
        return jnp.concatenate([b, read], -1) @ second[0] + second[1][None, None]

    layers = (normal(7, 2), normal(2)), (normal(6, 5), normal(5))
    assert_twins(ops.two_layers, plain, normal(2, rows, 3), normal(2, rows, 4), *layers)


def test_halve(assert_twins, normal):
    def plain(x):
        return x[:, :6].reshape(2, 3, 2, 2, 2, 3).max((2, 4))

    assert_twins(ops.halve, plain, normal(2, 7, 4, 3))
    assert jax.grad(lambda x: ops.halve(x).sum())(jnp.ones((1, 2, 2, 1))).sum() == 1


@pytest.mark.parametrize("side", [(7, 10), (4, 1)])
def test_max_pool(assert_twins, normal, side):
    def plain(x):
        padding = [(0, 0), (1, 1), (1, 1), (0, 0)]
        return jax.lax.reduce_window(x, -np.inf, jax.lax.max, (1, 3, 3, 1), (1, 2, 2, 1), padding)

    assert_twins(ops.max_pool, plain, normal(2, *side, 3))


@pytest.mark.parametrize(("side", "grid"), [((28, 13), 8), ((3, 2), 4)])
def test_adaptive_average_pool(assert_twins, normal, side, grid):
    def plain(x):
        for axis, size in enumerate(side):
            edges = [(i * size // grid, math.ceil((i + 1) * size / grid)) for i in range(grid)]
            cells = [jax.lax.slice_in_dim(x, *edge, axis=axis).mean(axis) for edge in edges]
            x = jnp.stack(cells, axis)
        return x

    assert_twins(lambda x: ops.adaptive_average_pool(x, grid), plain, normal(*side, 2, 3))


def test_standardise(assert_twins, normal):
    twins = (lambda x, f=f: f(x, 1e-2) for f in (ops.standardise, plain_standardise))
    assert_twins(*twins, normal(3, 2, 7))


@pytest.mark.parametrize(
    ("batch", "normalised", "units"), [(3, True, 3), (6, True, 5), (4, False, 3)]
)
def test_neuron_networks(assert_twins, normal, batch, normalised, units):
    def tuned(window, hidden, output, norm):
        return ops.neuron_networks(window, hidden, output, norm and ops.WindowNorm(*norm, 1e-2))

    def plain(window, hidden, output, norm):
        x = window.mT
        if norm:
            recency, scale, shift = (part[None] for part in norm)
            x = plain_standardise(x * recency, 1e-2) * scale + shift
        for kernel, bias in (hidden, output):
            x = jax.nn.glu(jnp.einsum("bni,noi->bno", x, kernel) + bias[None])
        return x[..., 0]

    assert_twins(
        tuned,
        plain,
        normal(batch, 7, 5),
        ops.Layer(normal(5, 2 * units, 7), normal(5, 2 * units)),
        ops.Layer(normal(5, 2, units), normal(5, 2)),
        tuple(normal(3, 5, 7)) if normalised else None,
    )


def recurrent_network(scan, length, weights, bias, stack, start, xs):
    def step(carry, x):
        carry = jnp.tanh(carry @ (weights / 3) + bias[None] + x)
        carry = carry + jnp.tanh(carry @ weights.T) * jnp.exp(bias)[None] / 9
        seen = jnp.einsum("bi,bij->bj", carry, stack)
        asked = jnp.tanh(jnp.stack([carry, x], 1) @ stack) @ stack.mT
        return carry + asked.mean(1) / 9, {
            "seen": seen,
            "left": weights @ carry.T,
            "fixed": 2 * bias,
        }

    return scan(step, start, xs, length=length)


@pytest.mark.parametrize(
    ("length", "remat", "batch"),
    [(1, False, 3), (5, False, 6), (3, False, 67), (1, True, 3), (7, True, 3)],
)
def test_scan(assert_twins, normal, length, remat, batch):
    assert_twins(
        functools.partial(recurrent_network, functools.partial(ops.scan, remat=remat), length),
        functools.partial(recurrent_network, jax.lax.scan, length),
        *(
            normal(*shape)
            for shape in [(5, 5), (5,), (batch, 5, 2), (batch, 5), (length, batch, 5)]
        ),
    )


def test_scan_has_second_derivatives(normal):
    weights, *rest = (normal(*shape) for shape in [(3, 3), (3,), (2, 3, 2), (2, 3), (4, 2, 3)])

    def hessian(scan):
        total = lambda w: recurrent_network(scan, 4, w, *rest)[1]["seen"].sum()  # noqa: E731
        return jax.jit(jax.hessian(total))(weights)

    np.testing.assert_allclose(hessian(ops.scan), hessian(jax.lax.scan), atol=1e-5)
