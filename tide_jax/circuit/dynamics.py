"""A step under a constant input, as a dynamical system: its fixed points and its linearisation.

All of it is found from the step itself, by automatic differentiation in float64. So it holds for
any wiring and any neuron.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, PyTree
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, lsqr

from tide_jax import ops
from tide_jax.errors import TideError

MOST_DENSE = 1024
"""With more rates than this, the Jacobian is by default only multiplied by, and never formed."""

_SETTLED, _DIVERGED, _EXACT = 1e-6, 1e6, 1e-9  # Residuals, as multiples of the largest input.
_NEWTON_STEPS, _KRYLOV_STEPS, _LEADING = 60, 60, 6


class Dynamics:
    """The map from the rates before a tick to those after it. Rates are flat NumPy vectors here.

    Args:
        step: From (`held`, rates) to the next rates, both of which have `shape`.
        held: The arrays that stay as they are, such as the weights and the input.
        shape: The shape of the rates.
        share: Δt/τ for the rates' last axis.
        dt: Δt.
        dense: Whether to form the Jacobian. The default is to do so for a small system.
    """

    def __init__(
        self,
        step: Callable[[PyTree, Array], Array],
        held: PyTree,
        shape: tuple[int, ...],
        share: np.ndarray,
        dt: float,
        *,
        dense: bool | None = None,
    ) -> None:
        self.share, self.dt = np.broadcast_to(share, shape).ravel(), dt
        self.size = self.share.size
        self.is_dense = self.size <= MOST_DENSE if dense is None else dense
        with jax.enable_x64(True):
            self._held = jax.tree.map(_in_float64, held)

        def change(held: PyTree, rates: Array) -> Array:
            return step(held, rates.reshape(shape)).ravel() - rates

        self._change = change
        self.velocity = self._compiled(change)
        """From the rates to their change in one tick."""
        self._jacobian = self._compiled(jax.jacfwd(change, 1))
        self._push = self._compiled(lambda x, at, v: jax.jvp(lambda r: change(x, r), [at], [v])[1])
        self._pull = self._compiled(lambda x, at, v: jax.vjp(lambda r: change(x, r), at)[1](v)[0])

    def residual(self, rates: np.ndarray) -> np.ndarray:
        """Return τ·dr/dt, which is ReLU(h) − r for the standard neuron."""
        return self.velocity(rates) / self.share

    def slope(self, rates: np.ndarray) -> Any:
        """Return the Jacobian of `velocity`, as a matrix or as a SciPy linear operator."""
        if self.is_dense:
            return self._jacobian(rates)
        push, pull = (lambda v, f=f: f(rates, v.ravel()) for f in (self._push, self._pull))
        return LinearOperator((self.size,) * 2, push, pull, dtype=np.float64)

    def eigenvalues(self, rates: np.ndarray) -> np.ndarray:
        """Return those of the Jacobian of dr/dt, the largest real part first.

        A large system gives only the few whose modes last longest from tick to tick.
        """
        slope = self.slope(rates)
        if self.is_dense:
            found = scipy.linalg.eigvals(slope)
        else:
            tick = LinearOperator(slope.shape, lambda v: slope @ v + v, dtype=np.float64)
            start = np.random.default_rng(0).normal(size=self.size)
            options = {"ncv": 10 * _LEADING, "tol": 1e-6, "maxiter": 300}
            try:
                found = eigs(tick, _LEADING, v0=start, return_eigenvectors=False, **options) - 1
            except ArpackNoConvergence as error:
                raise TideError(
                    f"The leading eigenvalues of these {self.size:,} rates did not converge. "
                    "Try a smaller input."
                ) from error
        return found[np.argsort(-found.real, kind="stable")] / self.dt

    def correction(self, rates: np.ndarray, damping: float) -> np.ndarray:
        """Return the damped Gauss-Newton step. Taken from the rates, it lowers their speed."""
        slope, velocity = self.slope(rates), self.velocity(rates)
        if not self.is_dense:
            return lsqr(slope, velocity, damping**0.5, 1e-10, 1e-10, iter_lim=_KRYLOV_STEPS)[0]
        return np.linalg.solve(slope.T @ slope + damping * np.eye(self.size), slope.T @ velocity)

    def relax(self, scale: float, ticks: int) -> tuple[str, np.ndarray]:
        """Run from rest. Return "settles", "diverges" or "unsettled", and the last rates.

        `scale` is the size of the largest input, by which the residual is judged.
        """

        def run(held: PyTree, rates: Array) -> Array:
            def goes_on(carry: PyTree) -> Array:
                size = jnp.abs(carry[2] / self.share).max()
                return (carry[0] < ticks) & (size > _SETTLED * scale) & (size <= _DIVERGED * scale)

            def advance(carry: PyTree) -> PyTree:
                rates = carry[1] + carry[2]
                return carry[0] + 1, rates, self._change(held, rates)

            return jax.lax.while_loop(goes_on, advance, (0, rates, self._change(held, rates)))[1]

        rates = self._compiled(run)(np.zeros(self.size))
        if (size := np.abs(self.residual(rates)).max()) <= _SETTLED * scale:
            return "settles", rates
        return "unsettled" if size <= _DIVERGED * scale else "diverges", rates

    def fixed_point(self, starts: Iterable[np.ndarray], scale: float) -> np.ndarray | None:
        """Search from each start in turn. Unstable points count, and None proves no absence."""
        found = (self._newton(start, scale) for start in starts)
        return next((rates for rates in found if rates is not None), None)

    def _newton(self, rates: np.ndarray, scale: float) -> np.ndarray | None:
        random, seen = np.random.default_rng(0), list[np.ndarray]()
        for _ in range(_NEWTON_STEPS):
            try:
                guess = rates - np.linalg.solve(self._jacobian(rates), self.velocity(rates))
            except np.linalg.LinAlgError:
                return None
            if np.abs(self.residual(guess)).max() <= _EXACT * scale:
                return np.where(np.abs(guess) <= _EXACT * scale, 0, guess)
            # With a ReLU the guesses can go round in a cycle. Half of the changes leave it.
            if any(np.allclose(guess, earlier) for earlier in seen):
                guess = np.where(random.random(self.size) < 0.5, guess, rates)
            seen.append(rates := guess)
        return None

    def _compiled(self, function: Callable[..., Array]) -> Callable[..., np.ndarray]:
        compiled = functools.partial(jax.jit(function), self._held)

        def call(*vectors: np.ndarray) -> np.ndarray:
            with jax.enable_x64(True), ops.tuning(False):
                return np.asarray(compiled(*(np.asarray(x, np.float64) for x in vectors)))

        return call


def step_radius(eigenvalues: np.ndarray, dt: float) -> float:
    """Return the spectral radius of an Euler step. A fixed point is stable, as run, below 1."""
    return float(np.abs(1 + dt * eigenvalues).max())


def _in_float64(x: Any) -> Array:
    x = np.asarray(x)
    return jnp.asarray(x, jnp.float64 if x.dtype.kind == "f" else x.dtype)
