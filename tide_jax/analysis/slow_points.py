"""Where a bare circuit stands still, or nearly so (Sussillo and Barak, 2013)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tide_jax.analysis.choices import Behaviour
from tide_jax.analysis.circuit import BareCircuit
from tide_jax.analysis.examples import sample, taking_prepared
from tide_jax.analysis.recording import record
from tide_jax.data import SpikeSpec
from tide_jax.errors import TideError
from tide_jax.trained import TrainedModel

_SLOW, _FIXED = 0.1, 1e-8
"""Speeds, as shares of the mean speed along the trials."""
_SAME = 0.02
"""Points closer than this share of the starts' mean norm are one."""
_TIED, _WATCHED = 1e-9, 512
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
    observed: Behaviour | Any = None,
    *,
    tick: int | None = None,
    trial: int = 0,
    starts: int = 24,
) -> list[Point]:
    """Hold one input still, and search for the circuit's fixed and slow points under it.

    The searches start from states that the trials reach under the nearest inputs, chosen to lie far
    apart. A point is slow if it has under a tenth of the trials' mean speed. Finding none proves
    nothing.

    Args:
        run: A TIDE in its bare form.
        observed: Its `behaviour`, or a batch of inputs. The default is some of its test examples.
        tick: The tick whose input is held, counted from 1. The default is the last of the task's
            delay, or else the last at which the trial has its commonest input. A circuit that was
            fitted to spikes is by default given its mean input.
        trial: The trial whose input is held.
        starts: How many searches to make.

    Returns:
        The points, slowest first.

    Examples:
        >>> import tide_jax
        >>> points = fixed_points(tide_jax.load_pretrained(name="flip_flop"))
        >>> sum(point.is_fixed and point.is_stable for point in points)
        8
    """
    config = run.model.config
    if not config.is_bare:
        raise TideError(
            "Fixed points need the bare form, in which the rates are the whole state. Train with "
            "the model options of --config=decision; analyze() describes any TIDE's circuit."
        )
    rates, drives, delay = _watched(run, observed)
    ticks, count = rates.shape[:2]
    if not ((tick is None or 1 <= tick <= ticks) and 0 <= trial < count):
        raise TideError(f"Choose a tick in 1-{ticks} and a trial in 0-{count - 1}.")
    if tick is None and isinstance(run.info, SpikeSpec):  # No two bins have the same spikes.
        is_real = np.diff(rates, axis=0, prepend=-1).any(-1)  # Padding repeats the last rates.
        inputs, reached = drives[is_real].mean(0, float), rates[is_real]
    else:
        tick = tick or (int(delay.rpartition("-")[2]) if delay else _commonest(drives[:, trial]))
        inputs = drives[tick - 1, trial].astype(float)
        distances = np.square(drives[tick - 1] - inputs).sum(-1)
        rates = rates[:, distances <= np.sort(distances)[:starts][-1] + _TIED * (inputs @ inputs)]
        reached = rates[tick - 1]
    circuit = BareCircuit.of(run.variables["params"]["core"]["circuit"], config)
    states = _far_apart(reached.astype(float), starts)
    usual = np.linalg.norm(np.diff(rates, axis=0), axis=-1).mean()

    found = [x for state in states for x in _search(circuit, inputs, state, usual)]
    apart, points = _SAME * np.linalg.norm(states, axis=-1).mean(), list[Point]()
    for rates, speed in sorted(found, key=lambda x: x[1]):
        if all(np.linalg.norm(rates - point.rates) > apart for point in points):
            eigenvalues = circuit.jacobian_eigenvalues(circuit.weights @ rates + inputs > 0)
            order = np.argsort(-eigenvalues.real)
            points.append(Point(rates, speed, bool(speed <= _FIXED * usual), eigenvalues[order]))
    return points


def _watched(run: TrainedModel, observed: Any) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Return the rates and the inputs u, as (tick, trial, neuron), and the task's delay."""
    delay = None
    if isinstance(observed, Behaviour):
        observed, delay = observed.inputs, observed.task.delay
    elif observed is None:
        task = run.open_task()
        observed, delay = sample(run, task.test, _WATCHED).inputs, getattr(task, "delay", None)
        run = taking_prepared(run)
    recorded = record(run, observed, names=("rates", "inputs"))
    return recorded["rates"], recorded["inputs"], delay


def _commonest(drives: np.ndarray) -> int:
    """Return the last tick, counted from 1, that has the input which most ticks have."""
    _, which, counts = np.unique(drives, axis=0, return_inverse=True, return_counts=True)
    return len(drives) - int(counts[which.ravel()][::-1].argmax())


def _far_apart(states: np.ndarray, count: int) -> np.ndarray:
    """Take the first state, and then always the one farthest from all that are taken."""
    taken, gaps = [0], np.full(len(states), np.inf)
    while len(taken) < min(count, len(states)):
        gaps = np.minimum(gaps, np.square(states - states[taken[-1]]).sum(-1))
        taken.append(int(gaps.argmax()))
    return states[taken]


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
