"""A circuit by itself, with no config or task: its step, its constraints and its refusals."""

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tide_jax import TideError
from tide_jax.circuit import Circuit, Graph, Grid, Population, description
from tide_jax.optim import project

KEY = jax.random.key(0)
CELLS = [
    Population("PV", 2, -1, tau=2, readout=False),
    Population("E", 5, +1, tau=4, area="V1"),
    Population("SST", 3, -1, tau=6, area="V1", input=False, readout=False),
]
PATHWAYS = {("E", "E"): 0.6, ("PV", "E"): 1, ("SST", "E"): 1, ("E", "PV"): 1, ("PV", "SST"): 1}
EDGES = np.array([[0, 1], [1, 2], [3, 1], [1, 0], [2, 2], [0, 1]])
TYPES = np.array([0, 1, 1, 0, 0, 1])


def weights_of(circuit, variables=None):
    variables = variables or circuit.init(KEY, method="weights")
    return np.asarray(circuit.apply(variables, method="weights"))


def on_a_grid(weights, rates):
    rows, columns = weights.shape[:2]
    padded = np.pad(rates, [(rows // 2,) * 2, (columns // 2,) * 2, (0, 0)])
    patches = np.lib.stride_tricks.sliding_window_view(padded, (rows, columns), (0, 1))
    return np.einsum("yxsij,ijts->yxt", patches, weights)


def on_the_graph(weights, rates):
    currents = rates @ weights[0].T
    for (source, target), kind in zip(EDGES, TYPES, strict=True):
        currents[target] += weights[1 + 2 * kind] @ rates[source]
        currents[source] += weights[2 + 2 * kind] @ rates[target]
    return currents


@pytest.mark.parametrize("norm", [False, True])
@pytest.mark.parametrize(
    ("wiring", "shape", "gather"),
    [
        (None, (), lambda weights, rates: weights @ rates),
        (Grid(), (4, 5), on_a_grid),
        (Grid(1, 5), (2, 6), on_a_grid),
        (Graph(link_types=2), (4,), on_the_graph),
    ],
)
def test_the_step_is_the_formula(wiring, shape, gather, norm):
    circuit = Circuit(CELLS, PATHWAYS, wiring, dt=0.5, norm=norm, radius=1.0)
    sites = wiring.links(EDGES, 4, TYPES) if isinstance(wiring, Graph) else None
    inputs = np.random.default_rng(0).normal(size=(1, 6, *shape, 3)).astype(np.float32)
    found, variables = jax.jit(circuit.init_with_output)(KEY, inputs, sites)

    weights, rates = weights_of(circuit, variables), np.zeros((*shape, 10))
    reached, tau = np.repeat([1, 1, 0], [2, 5, 3]), np.repeat([2, 4, 6], [2, 5, 3])
    for seen, ours in zip(inputs[0], found[0], strict=True):
        h = gather(weights, rates) + seen @ np.asarray(variables["params"]["w_in"]) * reached
        if norm:
            parts = np.split(h, [2, 7], -1)
            h = np.concatenate([x / np.sqrt((x**2).mean(-1)[..., None] + 1e-6) for x in parts], -1)
        rates = rates + 0.5 / tau * (np.maximum(h, 0) - rates)
        assert_allclose(ours, rates, atol=2e-4)
    assert rates[..., 7:].any()


@st.composite
def circuits(draw):
    count = draw(st.integers(1, 4))
    populations = [
        Population(f"P{i}", draw(st.integers(1, 4)), draw(st.sampled_from([1, -1])), tau=2)
        for i in range(count)
    ]
    if draw(st.booleans()):
        populations = [Population("E", 3, +1, tau=2), Population("I", 2, -1, tau=2)]
    random, connections = np.random.default_rng(draw(st.integers(0, 99))), {}
    for x in populations:
        for y in populations:
            exists = random.random((x.size, y.size)) < 0.6
            choices = [0, 0.5, 1, exists, exists * random.integers(1, 9, exists.shape)]
            connections[x.name, y.name] = choices[draw(st.integers(0, 4))]
    wiring = draw(st.sampled_from([None, Grid(1, 3), Graph()]))
    return Circuit(populations, connections, wiring, radius=draw(st.sampled_from([0, 1.0])))


class Network(nn.Module):
    circuit: Circuit

    @nn.compact
    def __call__(self, inputs, sites):
        return nn.Dense(1)(self.circuit.read(self.circuit(inputs, sites)))


@settings(max_examples=12)
@given(circuits())
def test_signs_and_absent_connections_hold_after_every_update_of_a_users_loop(circuit):
    sites = circuit.wiring.links(EDGES, 4) if isinstance(circuit.wiring, Graph) else None
    inputs = jax.random.normal(KEY, (2, 4, *(1, 4)[2 - circuit.wired.site_axes :], 3))
    network = Network(circuit)
    optimiser = optax.chain(optax.adamw(0.3), project(circuit.bounds()))

    @jax.jit
    def trained():
        variables = network.init(KEY, inputs, sites)

        def loss(params):
            outputs = network.apply({**variables, "params": params}, inputs, sites)
            return jnp.square(jnp.tanh(outputs) - 0.5).mean()

        def update(carry, _):
            params, state = carry
            updates, state = optimiser.update(jax.grad(loss)(params), state, params)
            params = optax.apply_updates(params, updates)
            stored = circuit._layout.signed(params["circuit"]).mT
            used = network.apply({**variables, "params": params}, method=weights)
            return (params, state), (stored, used)

        start = (variables["params"], optimiser.init(variables["params"]))
        return network.apply(variables, method=weights), *jax.lax.scan(update, start, length=8)[1]

    def weights(network):
        return network.circuit.weights()

    first, stored, used = map(np.asarray, trained())
    chex.assert_tree_all_finite(used)
    chex.assert_trees_all_equal(stored, used)
    assert (used * circuit.neurons.each("sign") >= 0).all()
    assert not used[:, first == 0].any()
    for target, rows in circuit.neurons.slices.items():
        for source, columns in circuit.neurons.slices.items():
            asked, block = circuit.connections.get((target, source), 0), first[..., rows, columns]
            if np.ndim(asked) or asked in (0, 1):
                assert_array_equal(block != 0, np.broadcast_to(np.greater(asked, 0), block.shape))


def test_a_matrix_of_numbers_gives_the_first_weights_and_a_radius_keeps_their_ratios():
    counts = np.random.default_rng(0).poisson(3, (5, 5))
    connections = {("E", "E"): scipy.sparse.csr_array(counts), ("E", "PV"): counts[:, :2]}
    exact = weights_of(Circuit(CELLS, connections))
    assert_array_equal(exact[2:7, :7], np.hstack([-counts[:, :2], counts]))
    scaled = weights_of(Circuit(CELLS, connections, radius=0.5))
    assert np.abs(np.linalg.eigvals(scaled)).max() == pytest.approx(0.5, rel=1e-4)
    assert_allclose(scaled * exact.max() / scaled.max(), exact, rtol=1e-5)


def test_a_probability_is_the_share_of_connections_and_several_types_start_near_the_radius():
    cells = [Population("E", 300, +1), Population("PV", 50, -1), Population("SST", 50, -1)]
    pathways = {(x.name, y.name): 0.3 for x in cells for y in cells} | {("SST", "SST"): 0}
    weights = weights_of(Circuit(cells, pathways, radius=1.2, self_connections=False))
    assert (weights[:300, :300] != 0).mean() == pytest.approx(0.3, abs=0.01)
    assert not weights.diagonal().any() and not weights[350:, 350:].any()
    assert np.abs(np.linalg.eigvals(weights)).max() == pytest.approx(1.2, rel=0.15)


def test_each_kind_of_node_has_only_its_own_populations_and_renumbering_changes_nothing():
    wiring, kinds = Graph(kinds=[["E", "PV"], ["SST"]]), np.array([0, 1, 0, 0])
    circuit, order = Circuit(CELLS, PATHWAYS, wiring), np.array([2, 0, 3, 1])
    inputs = np.abs(np.random.default_rng(0).normal(size=(2, 5, 4, 3))).astype(np.float32)
    rates, variables = circuit.init_with_output(KEY, inputs, wiring.links(EDGES, 4, kinds=kinds))
    assert not rates[:, :, 1, :7].any() and not rates[:, :, kinds == 0, 7:].any()
    assert rates[:, :, 1, 7:].any()
    renumbered = wiring.links(np.argsort(order)[EDGES], 4, kinds=kinds[order])
    again = circuit.apply(variables, inputs[:, :, order], renumbered)
    assert_allclose(again, rates[:, :, order], atol=1e-6)


def test_a_description_gives_the_same_circuit_whatever_the_order_of_its_connections():
    matrices = {("E", "SST"): np.eye(5, 3, dtype=bool), ("PV", "PV"): [[0, 1], [0.25, 0]]}
    circuit = Circuit(CELLS, PATHWAYS | matrices, Graph(2, (("E",), ("PV",))), noise=0.1)
    again = description.from_json(circuit.to_json(), Circuit)
    assert again == circuit
    assert_array_equal(weights_of(again), weights_of(circuit))
    assert circuit.clone(connections=matrices | PATHWAYS).to_json() == circuit.to_json()


E, SST = CELLS[1:]
READ = Population("Out", 2, +1, input=False)
FED = Population("In", 2, +1, readout=False)
HIDDEN = Population("H", 2, +1, input=False, readout=False)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Circuit(CELLS, {("E", "PVV"): 1}), "names 'PVV'.*Did you mean PV"),
        (lambda: Circuit(CELLS, {"EE": 1}), "keyed by .target, source."),
        (lambda: Circuit(CELLS, {("E", "PV"): np.ones((2, 5))}), r"must have \(5, 2\).*Transpose"),
        (lambda: Circuit(CELLS, {("E", "PV"): -np.ones((5, 2))}), "negative weight"),
        (lambda: Circuit(CELLS, {("E", "PV"): np.full((5, 2), np.nan)}), "NaN"),
        (lambda: Circuit(CELLS, {("E", "PV"): -0.5}), "probability is from 0 to 1"),
        (lambda: Circuit(CELLS, {("E", "PV"): "all"}), "a probability or a matrix"),
        (lambda: Circuit([FED, READ], {("In", "Out"): 1}), r"from the input \(In\) to the readout"),
        (
            lambda: Circuit(
                [FED, HIDDEN, READ], {("H", "In"): [[1, 1], [0, 0]], ("Out", "H"): [[0, 1], [0, 1]]}
            ),
            "No path",
        ),
        (lambda: Circuit([SST], {}), "No population has input=True"),
        (lambda: Circuit([E, Population("e", 1, 1)], {}), "Two populations or areas"),
        (lambda: Circuit([], {}), "list of populations"),
        (lambda: Circuit(CELLS, PATHWAYS, dt=3), "exceeds the tau of PV"),
        (lambda: Circuit(CELLS, PATHWAYS, noise=-1), "noise must be"),
        (lambda: Circuit(CELLS, PATHWAYS, "grid"), "such as Grid"),
        (lambda: Circuit(CELLS, PATHWAYS, Graph(kinds=[["VIP"]])), "kind of node names 'VIP'"),
        (lambda: Circuit(CELLS, PATHWAYS).init(KEY, np.ones((2, 3))), "batch, tick, feature"),
        (lambda: Population("L2/3", 4, 1), "cannot name"),
        (lambda: Population("E", 0, 1), "size of E"),
        (lambda: Population("E", 4, 0), "sign of E"),
        (lambda: Population("E", 4, 1, tau=0), "tau of E"),
        (lambda: Grid(2, 2), "odd sides"),
        (lambda: Graph().links([[0, 4]], 4), "name 4, and there are 4 nodes"),
        (lambda: Graph(2).links(EDGES, 4), "types must be whole numbers"),
    ],
)
def test_a_circuit_that_makes_no_sense_is_refused_with_the_cause(make, message):
    with pytest.raises(TideError, match=message):
        make()
