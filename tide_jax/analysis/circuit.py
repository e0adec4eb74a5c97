"""The bare Wilson-Cowan circuit, τ·dr/dt = −r + ReLU(W_eff·r + u), in float64.

It has the network's weights, but none of its RMSNorm, NLMs, lateral inhibition or attention.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np
import scipy.linalg
from jaxtyping import ArrayLike

from tide_jax.config.model import ModelConfig
from tide_jax.models.tide.circuit import effective_weights, time_constants

_SETTLED, _DIVERGED = 1e-6, 1e6  # Residuals, as multiples of the largest input.
_TIME_CONSTANTS = 250
_NEWTON_STEPS = 60


@dataclasses.dataclass(frozen=True)
class BareCircuit:
    """W_eff, indexed (target, source) with the excitatory neurons first, each τ, and Δt."""

    weights: np.ndarray
    tau: np.ndarray
    dt: float
    n_excitatory: int

    @classmethod
    def of(cls, circuit: Mapping[str, ArrayLike], config: ModelConfig) -> Self:
        """Take it from the parameters of a model's `Circuit`."""
        weights = np.asarray(effective_weights(circuit), np.float64)
        tau = time_constants(config).astype(np.float64)
        return cls(weights, tau, config.dt, config.n_excitatory)

    def residual(self, rates: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Return ReLU(W_eff·r + u) − r: minus each neuron's projected energy gradient."""
        return np.maximum(self.weights @ rates + inputs, 0) - rates

    def energies(self, rates: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Return E_i = −r_i·Σ_j (1 − δ_ij/2)·W_ij·r_j − r_i·u_i + r_i²/2."""
        own = (1 + np.diagonal(self.weights)) * rates / 2
        return rates * (own - self.weights @ rates - inputs)

    def relax(self, inputs: np.ndarray) -> tuple[str, np.ndarray]:
        """Take Euler steps from rest. Return "settles", "diverges" or "unsettled", and the end."""
        rates, scale = np.zeros_like(inputs), np.abs(inputs).max()
        for _ in range(int(_TIME_CONSTANTS * self.tau.max() / self.dt)):
            residual = self.residual(rates, inputs)
            if (size := np.abs(residual).max()) <= _SETTLED * scale:
                return "settles", rates
            if size > _DIVERGED * scale:
                return "diverges", rates
            rates = rates + self.dt / self.tau * residual
        return "unsettled", rates

    def fixed_point(self, inputs: np.ndarray, starts: Iterable[np.ndarray]) -> np.ndarray | None:
        """Search from each start in turn. Unstable points count; None does not prove absence."""
        found = (self._newton(inputs, start) for start in starts)
        return next((rates for rates in found if rates is not None), None)

    def jacobian_eigenvalues(self, active: np.ndarray) -> np.ndarray:
        """Return those of τ⁻¹(−I + D·W_eff), where D marks the active neurons."""
        block = -self._leak(active) / self.tau[active, None]
        return np.concatenate([scipy.linalg.eigvals(block), -1 / self.tau[~active]])

    def respond(self, active: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Return the steady rates for these inputs if just these neurons are active, and linear."""
        rates = np.zeros_like(inputs)
        rates[active] = np.linalg.solve(self._leak(active), inputs[active])
        return rates

    def _leak(self, active: np.ndarray) -> np.ndarray:
        return np.eye(active.sum()) - self.weights[np.ix_(active, active)]

    def _newton(self, inputs: np.ndarray, start: np.ndarray) -> np.ndarray | None:
        """Guess which neurons are active, solve, and guess again from the solution."""
        random, seen = np.random.default_rng(0), set[bytes]()
        active = self.weights @ start + inputs > 0
        for _ in range(_NEWTON_STEPS):
            seen.add(active.tobytes())
            try:
                rates = self.respond(active, inputs)
            except np.linalg.LinAlgError:
                return None
            if np.abs(self.residual(rates, inputs)).max() <= 1e-9 * np.abs(inputs).max():
                return np.maximum(rates, 0)
            guess = self.weights @ rates + inputs > 0
            if guess.tobytes() in seen:  # Leave the cycle by taking half of the changes.
                guess = np.where(random.random(len(guess)) < 0.5, guess, active)
            active = guess
        return None
