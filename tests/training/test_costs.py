import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.scaling import bytes_sent
from tide_jax import ops
from tide_jax.runtime.devices import data_mesh, shard_batch
from tide_jax.training.costs import count_flops


def flops(function, *shapes):
    return count_flops(jax.make_jaxpr(function)(*(np.ones(s, np.float32) for s in shapes)).jaxpr)


def test_a_product_in_a_loop_counts_each_time():
    def repeated(x, w):
        return jax.lax.scan(lambda x, _: (x @ w, None), x, length=7)[0]

    assert flops(repeated, (3, 5), (5, 5)) == 7 * 2 * 3 * 5 * 5


def test_a_convolutions_gradients_each_cost_as_much_as_it_does():
    def strided(x, kernel):
        return ops.conv(x, kernel, 2).sum()

    shapes, forward = ((2, 8, 8, 3), (3, 3, 3, 5)), 2 * (2 * 4 * 4 * 5) * (3 * 3 * 3)
    assert flops(strided, *shapes) == forward
    assert flops(jax.value_and_grad(strided, (0, 1)), *shapes) == 3 * forward


def test_the_scaling_benchmark_counts_an_all_reduce_in_a_loop_each_time():
    def repeated(x):
        return jax.lax.scan(
            lambda x, _: (jnp.sin(x - x.mean(0, keepdims=True)), None), x, length=7
        )[0]

    rows = shard_batch(data_mesh(), np.ones((8, 100), np.float32))
    hlo = jax.jit(repeated).lower(rows).compile().as_text()
    assert bytes_sent(hlo, devices=4) == 7 * 400 * 2 * 3 / 4
