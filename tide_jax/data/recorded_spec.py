"""The spec of a circuit of recorded neurons, which task inputs and perturbations drive."""

import base64
import dataclasses
from typing import Any

import numpy as np

from tide_jax.data.array_spec import ArraySpec, read_inputs
from tide_jax.data.arrays import Ragged
from tide_jax.data.recordings.neurons import Known


@dataclasses.dataclass(frozen=True)
class RecordedSpec(ArraySpec):
    """A bin at each tick: the task's inputs, and then the strength of each perturbation.

    The labels are every neuron's activity. A task with no inputs has one, which is always 0.

    Attributes:
        names: Each recorded neuron's name, in the order of the labels.
        cell_types: Its type, or "" if that is unknown.
        areas: Its area, or "".
        signs: +1 or −1; or 0 until a fit has chosen one.
        is_inferred: Whether its sign was chosen by the fit, and not given.
        perturbed: The targets of the perturbations.
        measure: "counts", "rates" or "calcium".
        absent: The connections between recorded neurons that do not exist, as packed bits.
        absent_pathways: The pathways that do not exist, as "target<source".
    """

    _: dataclasses.KW_ONLY
    names: tuple[str, ...]
    cell_types: tuple[str, ...]
    areas: tuple[str, ...]
    signs: tuple[int, ...]
    is_inferred: tuple[bool, ...]
    perturbed: tuple[str, ...]
    measure: str
    absent: str = ""
    absent_pathways: tuple[str, ...] = ()

    @property
    def noun(self) -> str:
        return "trials"

    @property
    def neurons(self) -> Known:
        """What is known of the recorded neurons."""
        return Known(self.names, self.cell_types, self.areas, self.signs)

    @property
    def task_inputs(self) -> int:
        """How many of an input's columns are not perturbations."""
        return self.shape[0] - len(self.perturbed)

    @property
    def may_connect(self) -> np.ndarray:
        """Mark the connections between recorded neurons that may exist, (target, source)."""
        bits, count = np.frombuffer(base64.b64decode(self.absent), np.uint8), len(self.names)
        if not self.absent:
            return np.ones((count, count), bool)
        return np.unpackbits(bits, count=count**2).reshape(count, count) == 0

    def as_examples(self, inputs: Any, name: str = "the inputs") -> np.ndarray | Ragged:
        """Return a batch as inputs. Where it has only the task's, nothing is perturbed.

        Args:
            inputs: (trial, bin, feature), or a list of (bin, feature).
            name: What an error calls them.
        """
        trials = read_inputs(inputs, name)
        if len(trials) and np.ndim(trials[0]) == 2 and trials[0].shape[1] == self.task_inputs:
            trials = [np.pad(x, [(0, 0), (0, len(self.perturbed))]) for x in trials]
        return super().as_examples(trials, name)
