"""The bare circuit's fixed point under a constant input, and what holds there."""

from typing import Any

import numpy as np
import scipy.linalg

from tide_jax.analysis.circuit import BareCircuit


def equilibrium(circuit: BareCircuit, inputs: np.ndarray, guess: np.ndarray) -> dict[str, Any]:
    """Follow the circuit from rest, then look for a fixed point: there, at rest and at `guess`."""
    from_rest, end = circuit.relax(inputs)
    starts = [np.zeros_like(inputs), guess]
    rates = circuit.fixed_point(inputs, starts if from_rest == "diverges" else [end, *starts])
    point = None if rates is None else _describe(circuit, rates, inputs)
    return {"inputs": inputs, "from_rest": from_rest, "fixed_point": point}


def schur_bound(eigenvalues: np.ndarray) -> float | None:
    """Return the Δt below which Euler steps are stable, min 2·Re(−μ)/|μ|², if there is one."""
    if eigenvalues.real.max() >= 0:
        return None
    return float(np.min(-2 * eigenvalues.real / np.abs(eigenvalues) ** 2))


def _describe(circuit: BareCircuit, rates: np.ndarray, inputs: np.ndarray) -> dict[str, Any]:
    active, n_e = rates > 0, circuit.n_excitatory
    eigenvalues = circuit.jacobian_eigenvalues(active)
    radius = np.abs(1 + circuit.dt * eigenvalues).max()
    return {
        "stable": bool(radius < 1),
        "active_e": active[:n_e].mean(),
        "active_i": active[n_e:].mean(),
        "jacobian_abscissa": eigenvalues.real.max(),
        "euler_radius": radius,
        "schur_bound": schur_bound(eigenvalues),
        "nash_residual": np.abs(circuit.residual(rates, inputs)).max(),
        # Only a convex energy is least where it is stationary.
        "nash_equilibrium": bool(np.diagonal(circuit.weights).max() < 1),
        "isn": _inhibition_stabilised(circuit, active) if radius < 1 else None,
        "rates": rates,
        "energies": circuit.energies(rates, inputs),
        "jacobian_eigenvalues": np.stack([eigenvalues.real, eigenvalues.imag], -1),
    }


def _inhibition_stabilised(circuit: BareCircuit, active: np.ndarray) -> dict[str, Any]:
    """Ask whether a small drive to I lowers I, and whether the active E would run away alone."""
    inhibitory = np.arange(len(active)) >= circuit.n_excitatory
    response = circuit.respond(active, inhibitory.astype(np.float64))[inhibitory].mean()
    alone = np.ix_(active & ~inhibitory, active & ~inhibitory)
    runaway = np.any(scipy.linalg.eigvals(circuit.weights[alone]).real > 1)
    return {"response": response, "paradoxical": bool(response < 0), "e_unstable": bool(runaway)}
