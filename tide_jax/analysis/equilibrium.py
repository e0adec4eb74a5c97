"""The bare circuit's fixed point under a constant input, and what holds there.

The bare circuit has the network's weights and neurons, but none of its norm, NLMs, lateral
inhibition or attention. If it has many sites, they are all taken to be alike.
"""

from typing import Any

import numpy as np
import scipy.linalg
from jaxtyping import Array, PyTree

from tide_jax.analysis.spectrum import summed_weights
from tide_jax.circuit import Circuit
from tide_jax.circuit.dynamics import Dynamics, step_radius

_TIME_CONSTANTS = 250
_NUDGE = 1e-6


def equilibrium(circuit: Circuit, inputs: np.ndarray, guess: np.ndarray) -> dict[str, Any]:
    """Run a bound circuit from rest, then seek a fixed point: there, at rest and at `guess`."""
    dynamics, scale = bare_dynamics(circuit, inputs), np.abs(inputs).max()
    from_rest, end = dynamics.relax(scale, int(_TIME_CONSTANTS / circuit.share.min()))
    starts = [np.zeros_like(inputs), guess]
    rates = dynamics.fixed_point(starts if from_rest == "diverges" else [end, *starts], scale)
    point = None if rates is None else _describe(circuit, dynamics, rates, inputs)
    return {"inputs": inputs, "from_rest": from_rest, "fixed_point": point}


def bare_dynamics(circuit: Circuit, inputs: np.ndarray) -> Dynamics:
    """Return the bare form of a bound circuit, under constant external currents (neuron,)."""
    bare = circuit.bare()

    def step(held: PyTree, rates: Array) -> Array:
        return bare.apply(held[0], rates, held[1], method="step")[0]

    held, shape = (circuit.variables, inputs[None]), (1, len(inputs))
    return Dynamics(step, held, shape, circuit.share, circuit.step_size, dense=True)


def energies(weights: np.ndarray, rates: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Return the paper's E_i = −r_i·Σ_j (1 − δ_ij/2)·W_ij·r_j − r_i·u_i + r_i²/2."""
    own = (1 + np.diagonal(weights)) * rates / 2
    return rates * (own - weights @ rates - inputs)


def schur_bound(eigenvalues: np.ndarray) -> float | None:
    """Return the Δt below which Euler steps are stable, min 2·Re(−μ)/|μ|², if there is one."""
    if eigenvalues.real.max() >= 0:
        return None
    return float(np.min(-2 * eigenvalues.real / np.abs(eigenvalues) ** 2))


def _describe(
    circuit: Circuit, dynamics: Dynamics, rates: np.ndarray, inputs: np.ndarray
) -> dict[str, Any]:
    neurons, weights, is_standard = circuit.neurons, summed_weights(circuit), circuit.is_standard
    eigenvalues, active = dynamics.eigenvalues(rates), rates > 0
    radius = step_radius(eigenvalues, circuit.step_size)
    has_isn = radius < 1 and neurons.has_both_signs
    return {
        "stable": radius < 1,
        **{f"active_{x.lower()}": active[y].mean() for x, y in neurons.signed.items() if len(y)},
        "active": {name: active[part].mean() for name, part in neurons.slices.items()},
        "jacobian_abscissa": eigenvalues.real.max(),
        "euler_radius": radius,
        "schur_bound": schur_bound(eigenvalues),
        "nash_residual": np.abs(dynamics.residual(rates)).max(),
        # The energies are those of the ReLU, and only a convex one is least where it is stationary.
        "nash_equilibrium": bool(np.diagonal(weights).max() < 1) if is_standard else None,
        "isn": _inhibition_stabilised(circuit, dynamics, rates, inputs) if has_isn else None,
        "rates": rates,
        "energies": energies(weights, rates, inputs) if is_standard else None,
        "jacobian_eigenvalues": np.stack([eigenvalues.real, eigenvalues.imag], -1),
    }


def _inhibition_stabilised(
    circuit: Circuit, dynamics: Dynamics, rates: np.ndarray, inputs: np.ndarray
) -> dict[str, Any]:
    """Ask whether a small drive to I lowers I, and whether the active E would run away alone."""
    excitatory, inhibitory = circuit.neurons.signed.values()
    driven = bare_dynamics(circuit, inputs + _NUDGE * (circuit.neurons.each("sign") < 0))
    slope, push = dynamics.slope(rates), driven.velocity(rates) - dynamics.velocity(rates)
    response = np.linalg.solve(-slope, push / _NUDGE)[inhibitory].mean()
    runaway = scipy.linalg.eigvals(slope[np.ix_(excitatory, excitatory)]).real.max() > 0
    return {"response": response, "paradoxical": bool(response < 0), "e_unstable": bool(runaway)}
