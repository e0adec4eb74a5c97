"""The programs that wrote the stored workdirs of circuits. Each takes a folder and a last step."""

import numpy as np

import tide_jax
from tide_jax.circuit import Circuit, Population
from tide_jax.config import override

SHORT = {"data.batch_size": 4, "optim.warmup_steps": 2, "train.eval_examples": 4}


def sheet(folder, steps):
    """Release 0.3 wrote format_3_sheet. It sets model.d_mem, which a sheet has no use for."""
    changes = {"model.d_model": 10, "model.density": (0.5, 1, 0.7, 1), "model.d_mem": 8}
    changes |= {"data.bits": 8, "train.steps": steps}
    return tide_jax.train(override(tide_jax.load_config("sheet_parity"), SHORT | changes), folder)


def bare(folder, steps):
    """Release 0.3 wrote format_3_bare."""
    changes = {"model.d_model": 10, "model.density": (0.5, 1, 0.7, 1), "train.steps": steps}
    return tide_jax.train(override(tide_jax.load_config("decision"), SHORT | changes), folder)


def types(folder, steps):
    """This wrote format_4_types."""
    populations = [
        Population("E", 6, +1, area="V1"),
        Population("PV", 2, -1, tau=2, readout=False),
        Population("SST", 3, -1, input=False, readout=False),
    ]
    connections = {("E", "E"): 0.5, ("PV", "E"): 1, ("E", "PV"): np.arange(12).reshape(6, 2)}
    connections |= {("SST", "E"): np.eye(3, 6, dtype=bool), ("E", "SST"): 1}
    config = override(tide_jax.load_config("decision"), SHORT | {"train.steps": steps})
    return tide_jax.train(config, folder, circuit=Circuit(populations, connections))
