"""A plot of the recurrent weights."""

import numpy as np
import scipy.linalg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from tide_jax.analysis.circuit import BareCircuit
from tide_jax.style import EXCITATORY, INHIBITORY, INK, MUTED, panels, styled

_SIGNED = LinearSegmentedColormap.from_list("signed", [INHIBITORY, "white", EXCITATORY])


@styled
def connectivity(circuit: BareCircuit) -> Figure:
    """Draw W_eff and its eigenvalues."""
    figure, (matrix, plane) = panels(2, columns=2, height=4.4)
    weights, n_e = circuit.weights, circuit.n_excitatory
    limit = np.quantile(np.abs(weights), 0.99) or 1
    image = matrix.imshow(weights, _SIGNED, vmin=-limit, vmax=limit, interpolation_stage="data")
    figure.colorbar(image, ax=matrix, shrink=0.7, extend="both")
    middles = [(n_e - 1) / 2, (n_e + len(weights) - 1) / 2]
    for axis, divide in ((matrix.xaxis, matrix.axvline), (matrix.yaxis, matrix.axhline)):
        axis.set_ticks(middles, ["E", "I"])
        divide(n_e - 0.5, color=INK, linewidth=0.6)
    matrix.set(title="W_eff", xlabel="from", ylabel="to")
    matrix.grid(False)

    eigenvalues = scipy.linalg.eigvals(weights)
    plane.scatter(eigenvalues.real, eigenvalues.imag, s=14, color=INK, alpha=0.6, linewidths=0)
    plane.axvline(1, color=MUTED, linestyle="--", linewidth=1, label="the leak, 1")
    plane.set(title="Its eigenvalues", xlabel="real part", ylabel="imaginary part")
    plane.set_aspect("equal", adjustable="datalim")
    plane.legend()
    return figure
