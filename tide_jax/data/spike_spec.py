"""The spec of binned spike counts."""

import dataclasses
from typing import Any

import numpy as np

from tide_jax.data.array_spec import ArraySpec

BY_MIDDLES = "bins by their middles"
"""The `reading` of a run that takes a bin as observed if its middle was."""


@dataclasses.dataclass(frozen=True)
class SpikeSpec(ArraySpec):
    """A bin at each tick: every neuron's count, and then any task inputs. Labels are the counts.

    Attributes:
        held_out_neurons: The neurons that are scored, counted from 0. The model never reads them.
    """

    held_out_neurons: tuple[int, ...] = ()

    @property
    def noun(self) -> str:
        return "trials"

    @property
    def is_held_out(self) -> np.ndarray:
        """Mark the held-out neurons among the columns of an input."""
        return np.isin(np.arange(self.shape[0]), self.held_out_neurons)

    def normalise(self, inputs: Any) -> Any:
        """Return the scaled inputs, with the held-out neurons blanked.

        Every path to the model passes through here, so it never reads them.

        Args:
            inputs: Prepared trials, (trial, bin, neuron and task input).
        """
        scaled = super().normalise(inputs)
        is_read = ~self.is_held_out.reshape((1,) * (scaled.ndim - 1) + (-1,))
        # Padding must stay NaN, so the blank is a neuron that is read, times 0.
        blank = 0 * scaled[..., int(is_read.argmax()), None]
        return scaled.__array_namespace__().where(is_read, scaled, blank)
