"""Where a bare circuit stands still, or nearly so (Sussillo and Barak, 2013)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tide_jax.analysis.choices import Behaviour
from tide_jax.analysis.circuit import BareCircuit
from tide_jax.errors import TideError
from tide_jax.trained import TrainedModel

_SLOW, _FIXED = 0.1, 1e-8
"""Speeds, as shares of the mean speed along the trials."""
_SAME = 0.02
"""Points closer than this share of the starts' mean norm are one."""
_DAMPINGS = np.geomspace(1, 1e-12, 37)


class Point(NamedTuple):
    """A state in which the circuit hardly moves.

    Attributes:
        rates: The state.
        speed: The norm of the change of rates in a tick.
        is_fixed: Whether that is 0, to rounding. Otherwise the point is slow.
        eigenvalues: Of the Jacobian τ⁻¹(−I + D·W_eff) there, the largest real part first.
    """

    rates: np.ndarray
    speed: float
    is_fixed: bool
    eigenvalues: np.ndarray

    @property
    def is_stable(self) -> bool:
        """Whether every small displacement dies away."""
        return bool(self.eigenvalues[0].real < 0)


def fixed_points(
    run: TrainedModel,
    observed: Behaviour,
    *,
    tick: int | None = None,
    trial: int = 0,
    starts: int = 24,
) -> list[Point]:
    """Hold one trial's input at one tick, and search for fixed and slow points, slowest first.

    The searches start from that tick's states, in the trials whose input is nearest. A point is
    slow if it has under a tenth of the trials' mean speed. Finding none proves nothing.

    Args:
        run: A TIDE in its bare form.
        observed: Its `behaviour`.
        tick: Counted from 1. The default ends the task's delay, or else is the middle tick.
        trial: Whose input is held.
        starts: How many searches.
    """
    config, (count, ticks, _) = run.model.config, observed.inputs.shape
    if not config.is_bare:
        raise TideError(
            "Fixed points need the bare form, in which the rates are the whole state. Train with "
            "the model options of --config=decision; analyze() describes any TIDE's circuit."
        )
    delay = observed.task.delay
    tick = (int(delay.rpartition("-")[2]) if delay else ticks // 2) if tick is None else tick
    if not (1 <= tick <= ticks and 0 <= trial < count):
        raise TideError(f"Choose a tick in 1-{ticks} and a trial in 0-{count - 1}.")
    params = run.variables["params"]["core"]["circuit"]
    circuit, seen = BareCircuit.of(params, config), run.info.normalise(observed.inputs[:, tick - 1])
    inputs = seen[trial].astype(float) @ np.asarray(params["w_in"]) + np.asarray(params["bias"])
    nearest = np.argsort(np.square(seen - seen[trial]).sum(-1), kind="stable")[:starts]
    states = observed.rates[tick - 1, nearest].astype(float)
    usual = np.linalg.norm(np.diff(observed.rates[:, nearest], axis=0), axis=-1).mean()

    found = [x for state in states for x in _search(circuit, inputs, state, usual)]
    apart, points = _SAME * np.linalg.norm(states, axis=-1).mean(), list[Point]()
    for rates, speed in sorted(found, key=lambda x: x[1]):
        if all(np.linalg.norm(rates - point.rates) > apart for point in points):
            eigenvalues = circuit.jacobian_eigenvalues(circuit.weights @ rates + inputs > 0)
            order = np.argsort(-eigenvalues.real)
            points.append(Point(rates, speed, bool(speed <= _FIXED * usual), eigenvalues[order]))
    return points


def _search(
    circuit: BareCircuit, inputs: np.ndarray, rates: np.ndarray, usual: float
) -> Iterator[tuple[np.ndarray, float]]:
    """Lower the speed by ever less damped Gauss-Newton steps, which take the fast modes first.

    Yield the first state that is slow, and the last, if it is.
    """
    share, identity, was_slow = circuit.dt / circuit.tau, np.eye(len(rates)), False

    def velocity(rates: np.ndarray) -> np.ndarray:
        return share * circuit.residual(rates, inputs)

    for damping in _DAMPINGS:
        active = circuit.weights @ rates + inputs > 0
        slope = share[:, None] * (active[:, None] * circuit.weights - identity)
        step = np.linalg.solve(slope.T @ slope + damping * identity, slope.T @ velocity(rates))
        tried = (rates - size * step for size in (1, 0.3, 0.1, 0))
        rates = min(tried, key=lambda x: np.linalg.norm(velocity(x)))
        speed = float(np.linalg.norm(velocity(rates)))
        if speed <= _SLOW * usual and not was_slow:
            was_slow = True
            yield rates, speed
    if was_slow:
        yield rates, speed
