"""Circuits on a user's graphs."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import tide_jax
from benchmarks.graphs import reach
from tide_jax.analysis import Silence, experiment
from tide_jax.errors import TideError
from tide_jax.tasks import from_graphs

CHAIN = np.eye(3)[0], [(0, 1), (1, 2)], [0, 1, 1]


def graphs(count, sizes, seed):
    random = np.random.default_rng(seed)
    return [reach(sizes[i % len(sizes)], random) for i in range(count)]


def config(**changes):
    changes = {"optim.warmup_steps": 1, "data.batch_size": 16} | changes
    return tide_jax.config.override(tide_jax.load_config("graphs"), changes)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    task = from_graphs(graphs(500, (8, 12), 0), test=graphs(12, (12, 45), 1))
    return tide_jax.train(config(**{"train.steps": 700}), tmp_path_factory.mktemp("g"), task=task)


def test_it_learns_on_small_graphs_and_is_scored_by_size(run):
    small, large = tide_jax.evaluate(run)["by_size"]
    assert (small["size"], large["size"]) == ("12", "45")
    assert large["top1"] > 0.95
    assert "Sizes" in run.report().page()


@given(st.integers(0, 2**16))
def test_renumbering_the_nodes_or_the_links_changes_no_answer(run, seed):
    random = np.random.default_rng(seed)
    (features, edges, _), order = reach(24, random), random.permutation(24)
    other = features[order], random.permutation(np.argsort(order)[edges])
    answers = run.predict([(features, edges), other], ticks=17)
    np.testing.assert_allclose(answers.logits[-1, 1], answers.logits[-1, 0, order], atol=1e-3)


def test_a_stored_run_answers_a_graph_alike_alone_and_beside_a_larger_one(run):
    small, large = (x[:2] for x in graphs(2, (10, 45), 2))
    stored = tide_jax.load(run.workdir.path)
    alone, beside = stored.predict([small]), stored.predict([small, large])
    assert list(map(len, beside.labels)) == [10, 45]
    np.testing.assert_allclose(alone.logits[-1, 0, :10], beside.logits[-1, 0, :10], atol=1e-4)
    assert experiment(run, [small], None, [Silence("E")])["after"]["rate_e"] == 0


def test_networkx_and_sparse_matrices_are_the_same_graphs_as_arrays():
    features, labels = np.array([[1.0], [0], [2]]), [0, 1, 1]
    named = nx.DiGraph()
    for name, mark, label in zip("cab", features[:, 0], labels, strict=True):
        named.add_node(name, mark=mark, label=label)
    named.add_edges_from(["ca", "ab"])
    matrix = sparse.csr_array(np.eye(3, k=1))
    for graph in (named, (features, matrix, labels)):
        for ours, wanted in zip(
            from_graphs([graph], [graph]).test[0],
            from_graphs(*[[(features, CHAIN[1], labels)]] * 2).test[0],
            strict=True,
        ):
            np.testing.assert_array_equal(ours, wanted)
    typed = nx.Graph([(0, 1, {"type": "gap"}), (1, 2, {"type": "chemical"})])
    task = from_graphs(*[[(typed, labels)]] * 2)
    links = task.info.unpacked(task.test[0][0])[1].tolist()
    assert sorted(links) == [[0, 1, 1], [1, 0, 1], [1, 2, 0], [2, 1, 0]]


def test_a_value_for_a_whole_graph_can_depend_on_the_types_of_its_links(tmp_path):
    def draw(random):
        types = random.random(9) < random.random()
        edges = np.column_stack([range(9), np.roll(range(9), 1), types])
        return np.ones(9), edges, 0.5 + types.sum()

    random = np.random.default_rng(0)
    task = from_graphs([draw(random) for _ in range(200)])
    run = tide_jax.train(config(**{"train.steps": 200, "optim.lr": 0.01}), tmp_path, task=task)
    assert tide_jax.evaluate(run)["r2"] > 0.8
    assert run.predict([draw(random)[:2]]).values.shape == (1,)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ((CHAIN[0], [(0, 3)], CHAIN[2]), "Graph 1 .* link to the node 3, which is missing"),
        ((CHAIN[0], [(0, -1)], CHAIN[2]), "node -1"),
        ((CHAIN[0], [(0, 1, 2, 0), (1, 2, 0, 2)], CHAIN[2]), "Transpose"),
        ((CHAIN[0], 2.5 * sparse.eye_array(3), CHAIN[2]), "weights"),
        (([0, np.nan, 1], *CHAIN[1:]), "NaN or infinite feature at node 1"),
        ((np.ones((3, 2)), *CHAIN[1:]), "2 features .* have 1"),
        ((*CHAIN[:2], [0, 1]), r"3 nodes, and its labels have the shape \(2,\)"),
    ],
)
def test_a_graph_that_makes_no_sense_is_refused(graph, message):
    with pytest.raises(TideError, match=message):
        from_graphs([CHAIN, graph])
