"""How accuracy and rates answer to interventions."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tide_jax.analysis.interventions import Drive, Silence, schedule_for
from tide_jax.analysis.recording import Recording, fit_forward, map_examples, trace
from tide_jax.errors import TideError
from tide_jax.inference.forward import Forward
from tide_jax.models.base import Variables
from tide_jax.models.padding import real_ticks
from tide_jax.models.tide import Intervention
from tide_jax.models.tide.model import ACTIVE_RATE
from tide_jax.runtime.console import warn
from tide_jax.targets import Classes, Target, is_graded
from tide_jax.targets.grading import as_table
from tide_jax.tasks.answers import ANY_CLASSES
from tide_jax.tasks.labels import encode, read_labels
from tide_jax.trained import TrainedModel

_ISN_DRIVE = 0.1


def experiment(
    run: TrainedModel,
    inputs: Any,
    labels: np.ndarray | None,
    interventions: Sequence[Silence | Drive],
) -> dict[str, Any]:
    """Run a TIDE with and without interventions, and compare its scores and rates.

    Args:
        run: A TIDE.
        inputs: A batch, as `run.predict` takes it.
        labels: Its labels, as in training; or None, for the rates alone.
        interventions: What to silence or drive.

    Returns:
        The measures "before" and "after", and how far the answers have "changed": for classes the
        share that differ, and otherwise the root mean square of the change.
    """
    target, truth = run.info.target, None
    after, before = observe(run, inputs, interventions), observe(run, inputs)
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
        "before": summarise(before, truth, target),
        "after": summarise(after, truth, target),
        "changed": np.mean(first != second)
        if is_classes
        else np.sqrt(np.mean(np.square(first - second, dtype=float))),
        **({} if is_classes else {"score": target.score._asdict()}),
    }


def isn_test(run: TrainedModel, inputs: Any, drive: float = _ISN_DRIVE) -> dict[str, Any]:
    """Test whether the network is inhibition-stabilised: whether driving I lowers I's rate.

    Args:
        run: A trained TIDE.
        inputs: A batch of examples, in any form that `run.predict` takes.
        drive: What is added to the current of every I neuron, at every tick.

    Returns:
        "response" is the change of the last mean I rate divided by the drive, and "paradoxical"
        says whether it is negative. "paradoxical_share" is the share of examples for which it is,
        and "response_by_tick" has the shape (tick,).
    """
    if not drive:
        raise TideError("The test needs a drive other than 0.")
    driven, free = observe(run, inputs, [Drive("I", drive)]), observe(run, inputs)
    responses = (driven["rate_i"] - free["rate_i"]) / drive
    return {
        "drive": drive,
        "response": responses[-1].mean(),
        "paradoxical": bool(responses[-1].mean() < 0),
        "paradoxical_share": np.mean(responses[-1] < 0),
        "response_by_tick": responses.mean(1),
    }


def observe(
    run: TrainedModel, inputs: Any, interventions: Sequence[Silence | Drive] = ()
) -> Recording:
    """Record a few numbers for each tick and example, and the last tick's inputs and rates."""
    forward, examples = fit_forward(run, inputs)
    plan = schedule_for(forward.running, interventions)
    observed = map_examples(_observer(forward), run, forward, examples, plan)
    if run.info.labels_per_tick:
        observed |= {x: observed[x][:, :, : len(observed["label"])] for x in ("answer", "answered")}
    return observed


def summarise(
    observed: Recording, labels: np.ndarray | None, target: Target = ANY_CLASSES
) -> dict[str, Any]:
    """Average over the examples. Rates that are not by tick are those of the last one."""
    means = {name: observed[name].mean(1) for name in ("rate_e", "rate_i", "active_e", "active_i")}
    summary = {name: values[-1] for name, values in means.items()}
    summary["ratio"] = observed["mean_e"][-1].mean() / (summary["rate_i"] or np.nan)
    summary |= {f"{name}_by_tick": means[name] for name in ("rate_e", "rate_i")}
    if labels is None:
        return summary
    answers, truth, key = observed["label"], np.asarray(labels), target.score.key

    def score(answers: np.ndarray, truth: np.ndarray) -> float:
        tables = (as_table(x, observed["label"].shape[2:]) for x in (answers, truth))
        return target.scores(*tables)[key] if is_graded(truth).any() else np.nan

    by_tick = truth.swapaxes(0, 1) if truth.ndim == answers.ndim else [truth] * len(answers)
    scores = np.array(list(map(score, answers, by_tick)))
    summary[key] = score(observed["answer"][0], truth)
    return summary | {f"{key}_last": scores[-1], f"{key}_by_tick": scores}


@functools.lru_cache(maxsize=8)
def _observer(forward: Forward) -> Callable[..., dict[str, Array]]:
    info = forward.info

    def reduce(variables: Variables, inputs: Array, plan: Intervention) -> dict[str, Array]:
        arrays = trace(forward.running, info, None, variables, inputs, plan)
        ran = forward.read(arrays["logits"], inputs)
        answer = info.target.answer(ran.chosen)
        answered = jnp.ones(answer.shape, bool)
        if info.labels_per_tick:
            real = real_ticks(ran.ticks_run, answer.shape[1]).T
            answered &= jnp.expand_dims(real, range(2, answer.ndim))
        return {
            "answer": answer[None],
            "answered": answered[None],
            "label": info.target.answer(arrays["logits"]),
            **{name: arrays[name] for name in ("certainty", "mean_e")},
            **{name: arrays[name][-1:] for name in ("inputs", "rates")},
            **{f"rate_{x}": arrays[f"rates_{x}"].mean(-1) for x in "ei"},
            **{f"active_{x}": (arrays[f"rates_{x}"] > ACTIVE_RATE).mean(-1) for x in "ei"},
        }

    return jax.jit(reduce)
