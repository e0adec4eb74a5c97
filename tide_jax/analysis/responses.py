"""How scores and rates answer to interventions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tide_jax.analysis.interventions import Change, Drive, require_circuit
from tide_jax.analysis.observing import (
    EXCITATORY,
    FIRST_POPULATION,
    INHIBITORY,
    observe,
    ticks_to_settle,
)
from tide_jax.analysis.recording import Recording, fit_forward
from tide_jax.circuit import Neurons
from tide_jax.errors import TideError
from tide_jax.inference.simulation import Effect, simulate
from tide_jax.runtime.console import warn
from tide_jax.targets import Classes, Target, is_graded
from tide_jax.targets.grading import as_table
from tide_jax.tasks.labels import encode, read_labels
from tide_jax.trained import TrainedModel

_ISN_DRIVE = 0.1
_STILL = 0.01
"""A rate is steady if it varies by less than this share of the drive."""


def experiment(
    run: TrainedModel, inputs: Any, labels: np.ndarray | None, interventions: Sequence[Change]
) -> dict[str, Any]:
    """Run a circuit with and without interventions, and compare its scores and rates.

    A sheet runs both times for as long as its slowest example takes to settle when left alone.

    Args:
        run: A model with a circuit.
        inputs: A batch, as `run.predict` takes it.
        labels: Its labels, as in training; or None, for the rates alone.
        interventions: What to silence, drive or cut.

    Returns:
        The measures "before" and "after", and how far the answers have "changed": for classes the
        share that differ, and otherwise the root mean square of the change. The measures have each
        population's rate under "populations". Those that are by tick are at the "ticks".
    """
    neurons, target = require_circuit(run.model, "An experiment").neurons, run.info.target
    ticks, truth = ticks_to_settle(run, inputs), None
    after, before = observe(run, inputs, interventions, ticks), observe(run, inputs, (), ticks)
    if np.isinf(after["answer"]).any():
        warn("Under this intervention the activity runs away, and the answers overflow.")
    if labels is not None:
        truth = encode(read_labels(labels, None, "given"), target, "the labels")
        if truth.shape != (wanted := before["answer"].shape[1:]):
            raise TideError(
                f"{wanted[0]} {run.info.noun} need as many labels, of shape {wanted}, "
                f"not {truth.shape}."
            )
    first, second = (x["answer"][0][x["answered"][0]] for x in (before, after))
    is_classes = isinstance(target, Classes)
    return {
        "ticks": fit_forward(run, inputs, ticks)[0].kept_ticks[: len(before["rate"])],
        "before": mean_rates(before, neurons) | _scores(before, truth, target),
        "after": mean_rates(after, neurons) | _scores(after, truth, target),
        "changed": np.mean(first != second)
        if is_classes
        else np.sqrt(np.mean(np.square(first - second, dtype=float))),
        **({} if is_classes else {"score": target.score._asdict()}),
    }


def effect(
    run: TrainedModel, inputs: Any, perturbations: Mapping[str, Any], *, by_group: bool = False
) -> Effect:
    """Predict what a perturbation does to each recorded neuron's mean activity while it acts.

    Args:
        run: A run of `recorded`.
        inputs: The task's inputs, as `run.simulate` takes them.
        perturbations: For each target, its strength in each trial and bin.
        by_group: Give the means over E, I, each cell type and each area, and not each neuron.

    Returns:
        The `change`, with the fits' `spread`, and whether its sign `is_disputed` among them.
    """
    found = simulate(run.model, run.variables, run.info, inputs, perturbations)
    if found.groups is None or found.neurons is None:
        raise TideError("The perturbations are 0 in every bin, so they have no effect.")
    return found.groups if by_group else found.neurons


def isn_test(
    run: TrainedModel, inputs: Any, drive: float = _ISN_DRIVE, population: str | None = None
) -> dict[str, Any]:
    """Test whether the network is inhibition-stabilised: whether driving I lowers I's rate.

    The paradox belongs to a steady state. An example has one if its rates stand still over the last
    quarter of its ticks, with and without the drive, and its response is then that of the last
    tick. Otherwise, as when it oscillates, the response is a mean over the last half of its ticks.

    Args:
        run: A model with a circuit.
        inputs: A batch of examples, in any form that `run.predict` takes.
        drive: What is added to the current of every driven neuron, at every tick.
        population: The population or area to drive. The default is all inhibitory neurons.

    Returns:
        "response" is the change of the driven neurons' mean rate divided by the drive, and
        "paradoxical" says whether it is negative. "steady" says whether every example reached a
        steady state. "paradoxical_share" and "steady_share" are shares of the examples, and
        "response_by_tick" has the shape (tick,).
    """
    neurons = require_circuit(run.model, "The ISN test").neurons
    if not drive:
        raise TideError("The test needs a drive other than 0.")
    members = neurons.signed["I"] if population is None else neurons.named(population)
    if not len(members):
        raise TideError("The ISN test drives inhibitory neurons, and this circuit has none.")
    if len(members) < neurons.populations[neurons.owner[members[0]]].size:
        raise TideError(f"The ISN test drives whole populations, and {population} is one neuron.")
    shares = np.bincount(neurons.owner[members], minlength=len(neurons.populations)) / len(members)
    ticks = (settled := ticks_to_settle(run, inputs)) and 2 * settled
    driven, free = (
        observe(run, inputs, changes, ticks, answers=False)
        for changes in ([Drive(members, drive)], [])
    )
    rates = np.stack([x["rate"][..., FIRST_POPULATION:] @ shares for x in (driven, free)]) / drive
    each = [_late_response(rates[:, :length, i]) for i, length in enumerate(free["ticks"][0])]
    responses, are_steady = map(np.array, zip(*each, strict=True))
    return {
        "drive": drive,
        "response": responses.mean(),
        "paradoxical": bool(responses.mean() < 0),
        "paradoxical_share": np.mean(responses < 0),
        "steady": bool(are_steady.all()),
        "steady_share": are_steady.mean(),
        "response_by_tick": (rates[0] - rates[1]).mean(1),
    }


def mean_rates(observed: Recording, neurons: Neurons) -> dict[str, Any]:
    """Average over the examples. Rates that are not by tick are those of the last one."""
    rate, active = (observed[name].mean(1) for name in ("rate", "active"))
    summary: dict[str, Any] = {}
    for sign, column in (("e", EXCITATORY), ("i", INHIBITORY)):
        if len(neurons.signed[sign.upper()]):
            summary |= {f"rate_{sign}": rate[-1, column], f"active_{sign}": active[-1, column]}
            summary[f"rate_{sign}_by_tick"] = rate[:, column]
    if neurons.has_both_signs:
        summary["ratio"] = observed["mean_e"][-1].mean() / (summary["rate_i"] or np.nan)
    summary["populations"] = {
        name: {"rate": rate[-1, i], "active": active[-1, i], "rate_by_tick": rate[:, i]}
        for i, name in enumerate(neurons.slices, FIRST_POPULATION)
    }
    return summary


def _late_response(rates: np.ndarray) -> tuple[float, bool]:
    """Return an example's response, and whether it is steady, from rates (driven or free, tick)."""
    response, ticks = rates[0] - rates[1], rates.shape[1]
    if ticks > 1 and np.ptp(rates[:, -max(ticks // 4, 2) :], axis=1).max() < _STILL:
        return response[-1], True
    late = response[ticks // 2 :]
    # The taper keeps the part-cycles at both ends of the window from biasing the mean.
    return np.average(late, weights=np.hanning(len(late) + 2)[1:-1]), False


def _scores(observed: Recording, labels: np.ndarray | None, target: Target) -> dict[str, Any]:
    if labels is None:
        return {}
    answers, key = observed["label"], target.score.key

    def score(answers: np.ndarray, truth: np.ndarray) -> float:
        tables = (as_table(x, observed["label"].shape[2:]) for x in (answers, truth))
        return target.scores(*tables)[key] if is_graded(truth).any() else np.nan

    has_ticks = labels.ndim == answers.ndim
    scores = np.array(
        list(map(score, answers, labels.swapaxes(0, 1) if has_ticks else [labels] * len(answers)))
    )
    final = observed["answer"][0]
    found = {key: score(final, labels), f"{key}_last": scores[-1], f"{key}_by_tick": scores}
    if isinstance(target, Classes) and labels.ndim > 1 and not has_ticks:
        is_right = (final == labels) | ~is_graded(labels)
        found["exact"] = is_right.reshape(len(labels), -1).all(1).mean()
    return found
