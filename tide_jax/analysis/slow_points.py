"""Where a circuit stands still, or nearly so (Sussillo and Barak, 2013)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, PyTree

from tide_jax.analysis.choices import Behaviour
from tide_jax.analysis.examples import sample, taking_prepared
from tide_jax.analysis.interventions import require_circuit
from tide_jax.analysis.observing import ticks_to_settle
from tide_jax.analysis.recording import fit_forward, record
from tide_jax.circuit.dynamics import Dynamics, step_radius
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
        eigenvalues: Those of the Jacobian of dr/dt there, the largest real part first. With over
            1,024 rates, as in a sheet, they are the six whose modes last longest.
        dt: The step size that the circuit runs at.
    """

    rates: np.ndarray
    speed: float
    is_fixed: bool
    eigenvalues: np.ndarray
    dt: float = 1.0

    @property
    def is_stable(self) -> bool:
        """Whether every small displacement dies away, in Euler steps of `dt`."""
        return step_radius(self.eigenvalues, self.dt) < 1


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
    nothing. A sheet is searched on one example, from the rates at which that settles.

    Args:
        run: A model whose rates are its whole state: a TIDE in its bare form, or a sheet.
        observed: Its `behaviour`, or a batch of inputs. The default is some of its test examples.
        tick: The tick whose input is held, counted from 1. The default is the last of the task's
            delay, or else the last at which the trial has its commonest input. A circuit that was
            fitted to spikes is by default given its mean input current.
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
    require_circuit(run.model, "A search for fixed points")
    if not run.model.rates_are_state:
        raise TideError(
            "Fixed points need the bare form, in which the rates are the whole state. Train with "
            "the model options of --config=decision; analyze() describes any TIDE's circuit."
        )
    run, inputs, delay = _watched(run, observed)
    if not 0 <= trial < len(inputs):
        raise TideError(f"Choose a trial in 0-{len(inputs) - 1}.")
    if run.model.settling_rule:
        inputs, trial = inputs[trial : trial + 1], 0
    recorded = record(run, inputs, names=("rates", "inputs"), ticks=ticks_to_settle(run, inputs))
    shape = recorded["rates"].shape[2:]
    rates, drives = (recorded[x].reshape(*recorded[x].shape[:2], -1) for x in ("rates", "inputs"))
    if not (tick is None or 1 <= tick <= len(rates)):
        raise TideError(f"Choose a tick in 1-{len(rates)}.")

    is_held: Any = np.zeros(rates.shape[:2], bool)
    if tick is None and isinstance(run.info, SpikeSpec):  # No two bins have the same spikes.
        is_held = np.diff(rates, axis=0, prepend=-1).any(-1)  # Padding repeats the last rates.
        reached = rates[is_held]
    else:
        tick = tick or (int(delay.rpartition("-")[2]) if delay else _commonest(drives[:, trial]))
        is_held[tick - 1, trial], drive = True, drives[tick - 1, trial].astype(float)
        distances = np.square(drives[tick - 1] - drive).sum(-1)
        rates = rates[:, distances <= np.sort(distances)[:starts][-1] + _TIED * (drive @ drive)]
        reached = rates[tick - 1]
    dynamics = _under_held_input(run, inputs, is_held)
    states = _far_apart(reached.astype(float), starts)
    usual = np.linalg.norm(np.diff(rates, axis=0), axis=-1).mean()

    found = [x for state in states for x in _search(dynamics, state, usual)]
    apart, points = _SAME * np.linalg.norm(states, axis=-1).mean(), list[Point]()
    for state, speed in sorted(found, key=lambda x: x[1]):
        if all(np.linalg.norm(state - point.rates.ravel()) > apart for point in points):
            is_fixed, eigenvalues = bool(speed <= _FIXED * usual), dynamics.eigenvalues(state)
            points.append(Point(state.reshape(shape), speed, is_fixed, eigenvalues, dynamics.dt))
    return points


def _watched(run: TrainedModel, observed: Any) -> tuple[TrainedModel, Any, str | None]:
    """Return the run as it reads the inputs to watch, those inputs, and the task's delay."""
    if isinstance(observed, Behaviour):
        return run, observed.inputs, observed.task.delay
    if observed is not None:
        return run, observed, None
    task = run.open_task()
    delay = getattr(task, "delay", None) if run.info.input_per_tick else None
    return taking_prepared(run), sample(run, task.test, _WATCHED).inputs, delay


def _under_held_input(run: TrainedModel, inputs: Any, is_held: np.ndarray) -> Dynamics:
    """Return the model's tick under the mean input of the (tick, trial) that are marked."""
    forward, examples = fit_forward(run, inputs)
    model, info, trials = forward.running, forward.info, np.flatnonzero(is_held.any(0))
    batch = info.normalise(np.stack([info.prepare(examples[i]) for i in trials]))
    context, state = jax.device_get(model.apply(run.variables, batch, method="start"))
    if info.input_per_tick:
        marks = np.nonzero(is_held[:, trials].T)
        context = jax.tree.map(lambda x: x[marks].mean(0, np.float64)[None], context)

    def step(held: PyTree, rates: Array) -> Array:
        return model.apply(*held, state._replace(rates=rates), method="tick")[0].rates

    circuit, shape = run.circuit, (1, *state.rates.shape[1:])
    return Dynamics(step, (run.variables, context), shape, circuit.share, circuit.step_size)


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
    dynamics: Dynamics, rates: np.ndarray, usual: float
) -> Iterator[tuple[np.ndarray, float]]:
    """Lower the speed by ever less damped Gauss-Newton steps, which take the fast modes first.

    Yield the first state that is slow, and the last, if it is.
    """

    def speed_at(rates: np.ndarray) -> float:
        return float(np.linalg.norm(dynamics.velocity(rates)))

    was_slow = False
    for damping in _DAMPINGS:
        step = dynamics.correction(rates, damping)
        rates = min((rates - size * step for size in (1, 0.3, 0.1, 0)), key=speed_at)
        if (speed := speed_at(rates)) <= _SLOW * usual and not was_slow:
            was_slow = True
            yield rates, speed
        if speed <= _FIXED * usual / 100:
            break
    if was_slow:
        yield rates, speed
