"""What an experimenter can do to a running circuit."""

import dataclasses
import math
import numbers
import re
from collections.abc import Sequence

import numpy as np

from tide_jax.circuit import Circuit, Intervention
from tide_jax.circuit.populations import listed
from tide_jax.errors import TideError
from tide_jax.models import Classifier

Target = str | Sequence[int] | Sequence[str] | np.ndarray
"""A population or an area ("PV"), neurons ("0-9,12" or a list), or a stream ("EE", "EI", "II")."""
Ticks = str | Sequence[int] | None
"""Ticks, counted from 1 ("3-6" or a list); None is all of them."""


@dataclasses.dataclass(frozen=True)
class Silence:
    """Hold the target's rates at zero, as `Silence("PV", "3-6")` does from tick 3 to tick 6.

    Attributes:
        target: The name of a population or an area; neurons, as a list or as text such as
            "0-9,12", which for recorded neurons may hold their names; or one of
            TIDE's streams of synchrony, "EE", "EI" or "II".
        ticks: When it acts, counted from 1, as a list or as text such as "3-6". None means at every
            tick.
    """

    target: Target
    ticks: Ticks = None


@dataclasses.dataclass(frozen=True)
class Drive:
    """Add `amount` to the target's currents. A stream has none, so it is scaled by 1 + `amount`.

    Attributes:
        target: As for `Silence`.
        amount: What is added.
        ticks: As for `Silence`.
    """

    target: Target
    amount: float
    ticks: Ticks = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Cut:
    """Hold a pathway's weights at zero, as `Cut(source="SST", target="PV")` does.

    Attributes:
        source: The population or area that the pathway leaves.
        target: The one that it reaches.
        ticks: As for `Silence`.
    """

    source: str
    target: str
    ticks: Ticks = None


Change = Silence | Drive | Cut


def schedule(interventions: Sequence[Change], model: Classifier) -> Intervention:
    """Return the `Intervention` of each of a model's ticks, stacked.

    Drives add up, and silence overrides them.
    """
    circuit, streams = require_circuit(model, "An intervention"), model.synchrony_streams
    if isinstance(interventions, Change) or not all(isinstance(x, Change) for x in interventions):
        raise TideError('The interventions must be a list, such as [Silence("I"), Drive("E", 1)].')
    count, ticks = len(circuit.populations), range(1, model.ticks + 1)
    drive = np.zeros((len(ticks), circuit.neurons.size), np.float32)
    gain, stream_gains = np.ones_like(drive), np.ones((len(ticks), len(streams)), np.float32)
    has_cuts = any(isinstance(each, Cut) for each in interventions)
    pathways = np.ones((len(ticks), count, count), np.float32) if has_cuts else None
    for each in sorted(interventions, key=lambda each: isinstance(each, Silence)):
        rows = np.array(ticks if each.ticks is None else _select(each.ticks, ticks, "ticks")) - 1
        if isinstance(each, Cut):
            assert pathways is not None
            pathways[np.ix_(rows, *_pathway(each, circuit))] = 0
            continue
        is_stream, columns = _resolved(each.target, circuit, streams)
        cells = np.ix_(rows, np.array(columns))
        if isinstance(each, Silence):
            (stream_gains if is_stream else gain)[cells] = 0
        elif math.isfinite(each.amount):
            (stream_gains if is_stream else drive)[cells] += each.amount
        else:
            raise TideError(f"A drive must be a finite number, not {each.amount}.")
    return Intervention(drive, gain, pathways, stream_gains)  # type: ignore[arg-type]


def require_circuit(model: Classifier, what: str) -> Circuit:
    """Return a model's circuit without its variables, or refuse a model that has none."""
    if (circuit := model.blueprint) is None:
        raise TideError(
            f"{what} needs a circuit of excitatory and inhibitory neurons, and this is a "
            f"{model.config.kind} model. Choose a run of TIDE or of the sheet."
        )
    return circuit


def _resolved(target: Target, circuit: Circuit, streams: Sequence[str]) -> tuple[bool, list[int]]:
    """Return whether a target is a stream, and its numbers among the streams or the neurons."""
    neurons = circuit.neurons
    names = target.split(",") if isinstance(target, str) else np.atleast_1d(target).tolist()
    if names and all(isinstance(x, str) and x and x in neurons.names for x in names):
        return False, sorted({neurons.names.index(x) for x in names})
    if not isinstance(target, str) or target[:1].isdigit():
        return False, _select(target, range(neurons.size), "neurons")
    name = target.upper()
    if name in map(str.upper, neurons.groups):
        return False, neurons.named(target).tolist()
    if name in streams:
        return True, [streams.index(name)]
    message = f"There is no target {target!r}. Choose {listed(neurons.groups)}, neurons such as 0-1"
    message += f", or a stream of synchrony: {listed(streams)}." if streams else "."
    if name in ("EE", "EI", "IE", "II"):
        message += (
            f" To cut the connections W_{name}, use --cut={name[1]}-to-{name[0]} or "
            f'Cut(source="{name[1]}", target="{name[0]}").'
        )
    raise TideError(message)


def _pathway(cut: Cut, circuit: Circuit) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of the target's and the source's populations."""
    neurons = circuit.neurons
    for name in (x for x in (cut.target, cut.source) if x in neurons.names):
        raise TideError(f"A cut is between whole populations, and {name} is one neuron.")
    targets, sources = (
        np.unique(neurons.owner[neurons.named(x)]) for x in (cut.target, cut.source)
    )
    names = [population.name for population in circuit.populations]
    if not any((names[x], names[y]) in circuit.connections for x in targets for y in sources):
        raise TideError(f"No connection leads from {cut.source} to {cut.target}, so none is cut.")
    return targets, sources


def _select(choice: Target, valid: range, noun: str) -> list[int]:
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
