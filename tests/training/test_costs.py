import jax
import jax.numpy as jnp
import numpy as np

from benchmarks import hlo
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


def test_the_benchmark_of_plans_counts_an_all_reduce_in_a_loop_each_time():
    def repeated(x):
        return jax.lax.scan(
            lambda x, _: (jnp.sin(x - x.mean(0, keepdims=True)), None), x, length=7
        )[0]

    rows = shard_batch(data_mesh(), np.ones((8, 100), np.float32))
    text = jax.jit(repeated).lower(rows).compile().as_text()
    assert hlo.count(text, devices=4)[2:] == (7, 7 * 400 * 2 * 3 / 4)


def test_the_work_of_each_device_counts():
    each = jax.shard_map(
        jnp.matmul, mesh=data_mesh(), in_specs=(jax.P("data"), jax.P()), out_specs=jax.P("data")
    )
    assert flops(each, (8, 5), (5, 3)) == flops(jnp.matmul, (8, 5), (5, 3))
