"""The programs that wrote the stored workdirs of circuits. Each takes a folder and a last step.

python -m tests.workdir.circuit_programs NAME...    # Store those in the present format.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import tide_jax
from tide_jax.circuit import Circuit, Population
from tide_jax.config import override
from tide_jax.search import ExactCover
from tide_jax.workdir import FORMAT_VERSION

SHORT = {"data.batch_size": 4, "optim.warmup_steps": 2, "train.eval_examples": 4}


def short(recipe, folder, changes, **parts):
    return tide_jax.train(override(tide_jax.load_config(recipe), SHORT | changes), folder, **parts)


def sheet(folder, steps):
    """Release 0.3 wrote format_3_sheet. It sets model.d_mem, which a sheet has no use for."""
    changes = {"model.d_model": 10, "model.density": (0.5, 1, 0.7, 1), "model.d_mem": 8}
    changes |= {"data.bits": 8, "train.steps": steps}
    return short("sheet_parity", folder, changes)


def bare(folder, steps):
    """Release 0.3 wrote format_3_bare."""
    changes = {"model.d_model": 10, "model.density": (0.5, 1, 0.7, 1), "train.steps": steps}
    return short("decision", folder, changes)


def types(folder, steps):
    """This wrote format_4_types."""
    populations = [
        Population("E", 6, +1, area="V1"),
        Population("PV", 2, -1, tau=2, readout=False),
        Population("SST", 3, -1, input=False, readout=False),
    ]
    connections = {("E", "E"): 0.5, ("PV", "E"): 1, ("E", "PV"): np.arange(12).reshape(6, 2)}
    connections |= {("SST", "E"): np.eye(3, 6, dtype=bool), ("E", "SST"): 1}
    circuit = Circuit(populations, connections)
    return short("decision", folder, {"train.steps": steps}, circuit=circuit)


def routes(folder, steps):
    """This wrote format_4_routes."""
    changes = {"data.maze_side": 7, "data.validation_side": 7, "train.steps": steps}
    return short("routes", folder, changes)


def graphs(folder, steps):
    """This wrote format_4_graphs, whose links have two types."""
    random = np.random.default_rng(0)
    drawn = [
        (random.normal(size=(n, 2)), random.integers([n, n, 2], size=(8, 3)), np.arange(n) % 2)
        for n in [4, 5, 6] * 10
    ]
    return short("graphs", folder, {"train.steps": steps}, task=tide_jax.tasks.from_graphs(drawn))


def search(folder, steps):
    """This wrote format_4_search, on placing four rooks."""
    squares = [(row, column) for row in range(4) for column in range(4)]
    rooks = ExactCover([[x for x in squares if x[i] == n] for i in (0, 1) for n in range(4)])
    task = tide_jax.tasks.from_exact_covers(lambda x: (rooks, enumerate(x.permutation(4).tolist())))
    changes = {"model.d_model": 10, "model.search.rule_neurons": 10, "model.search.most_ticks": 40}
    return short("sudoku", folder, changes | {"train.steps": steps}, task=task)


def recorded(folder, steps):
    """This wrote format_4_recorded, with a neuron of unknown type."""
    random = np.random.default_rng(0)
    task = tide_jax.tasks.from_spikes(
        (random.poisson(2, (20, 8, 4)), random.normal(size=(20, 8, 1))),
        cell_types=["E", "PV", "E", None],
        perturbations={"PV": random.random((20, 8))},
    )
    changes = {"model.recorded.hidden": 2, "model.recorded.fits": 2, "train.steps": steps}
    return short("recorded", folder, changes, task=task)


def store(name):
    """Write a run of six steps, with its logits and its loss after three more."""
    program, folder = globals()[name], Path(__file__).with_name(f"format_{FORMAT_VERSION}_{name}")
    shutil.rmtree(folder, ignore_errors=True)
    run = program(folder, 6)
    shutil.rmtree(folder / "tensorboard")  # Its file name holds the machine's.
    (folder / ".lock").unlink(missing_ok=True)
    inputs = np.stack([run.info.prepare(run.task.test[i][0]) for i in range(2)])
    with tempfile.TemporaryDirectory() as other:
        loss = program(shutil.copytree(folder, Path(other, "run")), 9).metrics["train/loss"][-1]
    logits = run.predict(inputs, ticks=20 if run.model.settling_rule else None).logits
    np.savez(folder.with_suffix(".npz"), inputs=inputs, logits=logits, resumed_loss=loss)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        store(name)
