"""A circuit under Dale's principle, with the populations and the wiring that you choose.

    circuit = Circuit(
        [Population("E", 64, +1, tau=5), Population("PV", 16, -1, tau=2, readout=False)],
        connections={("E", "E"): 0.2, ("PV", "E"): 0.5, ("E", "PV"): 1, ("PV", "PV"): 1},
    )
    run = tide_jax.train("decision", "runs/mine", circuit=circuit)

A `Circuit` is a Flax module. It needs no config, task or file, so it also works in your own model.
"""

from tide_jax.circuit.circuit import Circuit, Intervention
from tide_jax.circuit.graph import Graph, Links
from tide_jax.circuit.grid import Grid
from tide_jax.circuit.populations import Neurons, Population
from tide_jax.circuit.wiring import Dense, Wiring

__all__ = [
    "Circuit",
    "Dense",
    "Graph",
    "Grid",
    "Intervention",
    "Links",
    "Neurons",
    "Population",
    "Wiring",
]
