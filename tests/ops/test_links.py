"""The kernel for linked sites against the plain step, which the circuit's own tests check."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tide_jax import ops
from tide_jax.circuit import Circuit, Graph, Grid, Links, Population
from tide_jax.runtime.devices import data_mesh, shard_batch

pytestmark = pytest.mark.skipif(jax.default_backend() != "cpu", reason="It is a CPU's kernel.")

PAIR = [Population("E", 13, +1, tau=1.5), Population("I", 3, -1, tau=1)]
FOUR = [*PAIR[:1], Population("R", 20, +1, tau=2), *PAIR[1:], Population("S", 5, -1, tau=1)]
TWO_KINDS = Graph(2, (("E", "I"), ("R", "S")))


def random_graphs(batch, nodes, links, wiring):
    random = np.random.default_rng(1)
    rows = np.stack([random.integers(n, size=(batch, links)) for n in (nodes, nodes, 2)], -1)
    rows[..., 2] %= wiring.link_types
    rows[:, -3:] = -1
    kinds = random.random((batch, nodes)) < (0.3 if wiring.kinds else 0)
    kinds = np.where(random.random(kinds.shape) < 0.1, -1, kinds)
    return Links(jnp.asarray(rows), jnp.asarray(kinds))


def walls(*shape):
    return np.random.default_rng(2).random(shape) > 0.3


@pytest.mark.parametrize(
    ("populations", "wiring", "norm", "shape", "sites"),
    [
        (PAIR, Grid(cross=True), True, (3, 37, 31), walls(3, 37, 31)),
        (PAIR, Grid(1, 3, cross=True), True, (1, 1, 16), None),
        (PAIR, Grid(3, 5), False, (2, 4, 7), walls(2, 4, 7)),
        (PAIR, Graph(), True, (4, 21), random_graphs(4, 21, 40, Graph())),
        (FOUR, TWO_KINDS, True, (2, 70), random_graphs(2, 70, 200, TWO_KINDS)),
        (FOUR, TWO_KINDS, True, (3, 70), random_graphs(1, 70, 9, TWO_KINDS)),
    ],
)
def test_the_ticks_and_their_gradient_are_the_plain_ones(
    normal, populations, wiring, norm, shape, sites
):
    connections = {(x.name, y.name): 1 for x in populations for y in populations}
    circuit = Circuit(populations, connections, wiring, norm=norm, noise=0.1, radius=0.8)
    rates, inputs, weights = (normal(*shape, circuit.neurons.size) for _ in range(3))
    variables = circuit.init(jax.random.key(0), rates, inputs, sites, method="step")
    if norm:
        variables["params"]["scale"] += 0.2 * normal(circuit.neurons.size)

    def run(variables, rates, inputs):
        key = jax.random.key(3)
        last = circuit.apply(variables, abs(rates), inputs, 3, sites, key, method="advance")
        return (last * weights).sum(), last

    found = []
    for tuned in (True, False):
        with ops.tuning(tuned):
            traced = jax.jit(jax.grad(run, (0, 1, 2), has_aux=True)).trace(variables, rates, inputs)
            assert ("tide_links" in str(traced.jaxpr)) == tuned
            found.append(jax.tree.leaves(traced.lower().compile()(variables, rates, inputs)))
    for ours, plain in zip(*found, strict=True):
        np.testing.assert_allclose(ours, plain, atol=1e-4 * np.abs(plain).max())


def test_a_graph_without_links_runs_on_several_devices(normal):
    connections = {(x.name, y.name): 1 for x in PAIR for y in PAIR}
    circuit, sites = Circuit(PAIR, connections, Graph()), Graph().links([], nodes=5)
    inputs = shard_batch(data_mesh(), abs(normal(4, 5, 16)))
    variables = circuit.init(jax.random.key(0), inputs, inputs, sites, method="step")

    def run(inputs, sites):
        return circuit.apply(variables, inputs, inputs, 3, sites, method="advance")

    found = []
    for tuned in (True, False):
        with ops.tuning(tuned):
            assert ("shard_map" in str(jax.jit(run).trace(inputs, sites).jaxpr)) == tuned
            found.append(jax.jit(run)(inputs, sites))
    np.testing.assert_allclose(*found, atol=1e-5)
