"""What an experimenter can do to a running TIDE."""

import dataclasses
import math
import numbers
import re
from collections.abc import Sequence

import numpy as np

from tide_jax.config.model import ModelConfig
from tide_jax.errors import TideError
from tide_jax.models import TIDE, Classifier
from tide_jax.models.tide import Intervention
from tide_jax.models.tide.latent import STREAMS

Target = str | Sequence[int]
"""A population ("E", "I"), neurons ("0-9,12" or a list), or a stream ("EE", "EI", "II")."""
Ticks = str | Sequence[int] | None
"""Ticks, counted from 1 ("3-6" or a list); None is all of them."""


@dataclasses.dataclass(frozen=True)
class Silence:
    """Hold the target's rates, or its stream of z, at zero.

    Attributes:
        target: "E" or "I" for a population; neurons, as a list or as text such as "0-9,12"; or a
            stream of z: "EE", "EI" or "II".
        ticks: When it acts, counted from 1, as a list or as text such as "3-6". None means at every
            tick.
    """

    target: Target
    ticks: Ticks = None


@dataclasses.dataclass(frozen=True)
class Drive:
    """Add `amount` to the target's currents. A stream has none: it is scaled by 1 + `amount`.

    Attributes:
        target: "E" or "I" for a population; neurons, as a list or as text such as "0-9,12"; or a
            stream of z: "EE", "EI" or "II".
        amount: What is added.
        ticks: When it acts, counted from 1, as a list or as text such as "3-6". None means at every
            tick.
    """

    target: Target
    amount: float
    ticks: Ticks = None


def schedule_for(model: Classifier, interventions: Sequence[Silence | Drive]) -> Intervention:
    """Return `schedule` for a model, if it is a TIDE or of a class derived from it."""
    if not isinstance(model, TIDE):
        require_tide(model.config, "An intervention")
    return schedule(interventions, dataclasses.replace(model.config, kind="tide"))


def schedule(interventions: Sequence[Silence | Drive], config: ModelConfig) -> Intervention:
    """Return what each tick takes, stacked. Drives add up, and silence overrides them."""
    require_tide(config, "An intervention")
    drive = np.zeros((config.ticks, config.d_model), np.float32)
    gain, stream_gains = np.ones_like(drive), np.ones((config.ticks, len(STREAMS)), np.float32)
    for each in sorted(interventions, key=lambda each: isinstance(each, Silence)):
        ticks = range(1, config.ticks + 1)
        rows = np.array(ticks if each.ticks is None else _select(each.ticks, ticks, "ticks")) - 1
        name = each.target.lower() if isinstance(each.target, str) else None
        columns = [STREAMS.index(name)] if name in STREAMS else _neurons(each.target, config)
        cells = np.ix_(rows, np.array(columns))
        if isinstance(each, Silence):
            (stream_gains if name in STREAMS else gain)[cells] = 0
        elif math.isfinite(each.amount):
            (stream_gains if name in STREAMS else drive)[cells] += each.amount
        else:
            raise TideError(f"A drive must be a finite number, not {each.amount}.")
    return Intervention(drive, gain, stream_gains)  # type: ignore[arg-type]


def require_tide(config: ModelConfig, what: str) -> None:
    """Refuse a model that has no excitatory and inhibitory populations."""
    if config.kind != "tide":
        raise TideError(
            f"{what} needs TIDE's excitatory and inhibitory neurons, and this is a {config.kind} "
            "model. Choose a run with model.kind=tide."
        )


def _neurons(target: Target, config: ModelConfig) -> Sequence[int]:
    everyone = range(config.d_model)
    if not isinstance(target, str) or target[:1].isdigit():
        return _select(target, everyone, "neurons")
    groups = {"e": everyone[: config.n_excitatory], "i": everyone[config.n_excitatory :]}
    if target.lower() not in groups:
        raise TideError(
            f"There is no target {target!r}. "
            "Choose E or I, neurons such as 0-9,12, or a stream: EE, EI or II."
        )
    return groups[target.lower()]


def _select(choice: str | Sequence[int], valid: range, noun: str) -> list[int]:
    """Expand "2-4,7" or a list, each number once."""
    spans: list[tuple[int, int]] = []
    if isinstance(choice, str):
        if re.fullmatch(r"\d+(-\d+)?(,\d+(-\d+)?)*", choice):
            ends = [part.split("-") for part in choice.split(",")]
            spans = [(int(end[0]), int(end[-1])) for end in ends]
    elif all(isinstance(number, numbers.Integral) for number in np.atleast_1d(choice)):
        spans = [(number, number) for number in np.atleast_1d(choice)]
    if not spans or not all(valid[0] <= first <= last <= valid[-1] for first, last in spans):
        raise TideError(
            f"Cannot select the {noun} {choice!r}. "
            f"Give numbers or rising ranges within {valid[0]}-{valid[-1]}."
        )
    return sorted({number for first, last in spans for number in range(first, last + 1)})
