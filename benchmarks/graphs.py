"""Train `graphs` on 16 nodes and score it on larger graphs; or time it as graphs grow.

python -m benchmarks.graphs reach WORKDIR [--seed 1]     # also pointers and colours
python -m benchmarks.graphs growth WORKDIR               # a run of reach

The labels are SciPy's. Every graph has one marked node.
"""

import argparse
import json
import resource
import time
from typing import Any

import numpy as np
from scipy import sparse

import tide_jax

Labelled = tuple[np.ndarray, np.ndarray, np.ndarray]


def _hops(nodes: int, edges: np.ndarray, directed: bool) -> np.ndarray:
    """Count the links from node 0, which is the marked one, to each node."""
    matrix = sparse.csr_matrix((np.ones(len(edges)), edges.T), (nodes, nodes))
    return sparse.csgraph.dijkstra(matrix, directed, 0, unweighted=True)


def reach(nodes: int, random: np.random.Generator) -> Labelled:
    """Which nodes does the marked one reach, over 1.4 directed links a node?"""
    edges = random.integers(nodes, size=(round(1.4 * nodes), 2))
    edges[0, 0] = 0  # Otherwise a quarter of the marked nodes would have no way out.
    return np.eye(1, nodes).T, edges, np.isfinite(_hops(nodes, edges, True)).astype(int)


def colours(nodes: int, random: np.random.Generator) -> Labelled:
    """Which of two colours has each node of a bipartite graph? Those out of reach have a third."""
    edges = 2 * random.integers(nodes // 2, size=(round(1.2 * nodes), 2)) + [0, 1]
    edges[0, 0] = 0
    hops = _hops(nodes, edges, False)
    labels = np.where(np.isinf(hops), 2, np.nan_to_num(hops, posinf=0) % 2).astype(int)
    return np.eye(1, nodes).T, np.concatenate([edges, edges[:, ::-1]]), labels


def pointers(nodes: int, random: np.random.Generator) -> Labelled:
    """Which links lie on a shortest path from the marked node? A node labels each link."""
    edges = reach(nodes, random)[1]
    hops, middles = _hops(nodes, edges, True)[edges], nodes + np.arange(len(edges))
    is_shortest = np.isfinite(hops[:, 0]) & (hops[:, 1] == hops[:, 0] + 1)
    numbers = np.arange(nodes + len(edges))
    halves = np.column_stack([edges[:, 0], middles]), np.column_stack([middles, edges[:, 1]])
    labels = np.concatenate([np.full(nodes, -1), is_shortest])
    return np.column_stack([numbers == 0, numbers >= nodes]), np.concatenate(halves), labels


def learn(problem: Any, workdir: str, changes: dict[str, Any], test_seed: int) -> None:
    """Print the share of graphs that are wholly right, by their size."""
    trained, tested = np.random.default_rng(0), np.random.default_rng(test_seed)
    task = tide_jax.tasks.from_graphs(
        train=[problem(16, trained) for _ in range(10_000)],
        validation=[problem(160, trained) for _ in range(32)],
        test=[problem(nodes, tested) for nodes in (16, 160, 1600) for _ in range(200)],
    )
    start, config = (
        time.perf_counter(),
        tide_jax.config.override(tide_jax.load_config("graphs"), changes),
    )
    run = tide_jax.train(config, workdir, task=task)
    print(f"{workdir}: {time.perf_counter() - start:.0f} s")
    for row in tide_jax.evaluate(run, ticks=1000)["by_size"]:
        print(
            f"{row['size']} nodes: {row['exact']:.1%} of graphs, "
            f"{row['top1']:.2%} of nodes, {row['mean_ticks']:.0f} ticks"
        )


def growth(workdir: str) -> None:
    """Print the time of 170 ticks and the peak memory, up to a million links."""
    run = tide_jax.load(workdir, overrides={"model.sheet.patience": 0})
    for links in (10**4, 10**5, 10**6):
        *graph, labels = reach(round(links / 1.4), np.random.default_rng(1))
        run.predict([graph], ticks=170)
        start, answers = time.perf_counter(), run.predict([graph], ticks=170)
        spent, peak = (
            time.perf_counter() - start,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        )
        wrong = (answers.labels[0] != labels).sum()
        print(f"{links:,} links: {spent:.2f} s, {peak / 1e3:.0f} MB, {wrong} nodes wrong")


def main() -> None:
    problems = {x.__name__: x for x in (reach, colours, pointers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", choices=[*problems, "growth"])
    parser.add_argument("workdir")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--test-seed", type=int, default=1, help="use another to choose settings")
    parser.add_argument("--set", type=json.loads, default={}, help='as {"optim.lr": 0.01}')
    args = parser.parse_args()
    if args.problem == "growth":
        return growth(args.workdir)
    return learn(
        problems[args.problem], args.workdir, args.set | {"seed": args.seed}, args.test_seed
    )


if __name__ == "__main__":
    main()
