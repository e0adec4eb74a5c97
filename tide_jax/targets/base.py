"""What every kind of target provides."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from tide_jax.config.loss import LossConfig
from tide_jax.config.user_code import import_part
from tide_jax.errors import TideError
from tide_jax.targets.grading import Score, Summary

if TYPE_CHECKING:  # Data workers import this module, and do without JAX and Matplotlib.
    from jax import Array
    from matplotlib.figure import Figure

_KINDS: dict[str, type["Target"]] = {}


@dataclasses.dataclass(frozen=True)
class Target(abc.ABC):
    """A kind of label, with its loss, its answer, its scores and its plots.

    A target speaks of one label at a time. The model gives `width` numbers for it, its logits. The
    task's spec says whether there is a label for each example, output, tick or pixel, and the
    package leaves out the labels that are masked.

    For a kind of your own, write a frozen dataclass with `score`, `loss`, `answer` and `scores`.
    Its fields are stored in the workdir, so they must be numbers, text or tuples of those.

    Attributes:
        score: The main one of `scores`.
        dtype: Of the labels.
        width: How many logits a label has.

    Examples:
        >>> @dataclasses.dataclass(frozen=True)
        ... class Median(Target):
        ...     score = Score("mae", "mean absolute error", higher_is_better=False)
        ...
        ...     def loss(self, logits, labels, config):
        ...         return abs(logits[..., 0] - labels)
        ...
        ...     def answer(self, logits):
        ...         return logits[..., 0]
        ...
        ...     def scores(self, answers, labels):
        ...         return {"mae": np.nanmean(abs(answers - labels))}
        >>> Target.from_dict(Median().to_dict())
        Median()
    """

    score: ClassVar[Score]
    dtype: ClassVar[np.dtype] = np.dtype(np.float32)

    def __init_subclass__(cls) -> None:
        # A user's class is the same one whether a script defines it or imports it.
        is_ours = cls.__module__.startswith("tide_jax.") and cls.__module__ != __name__
        _KINDS[cls._kind() if is_ours else cls.__name__] = cls

    @classmethod
    def _kind(cls) -> str:
        return f"{cls.__module__.removeprefix('tide_jax.targets.')}:{cls.__name__}"

    @property
    def width(self) -> int:
        """How many logits a label has."""
        return 1

    @property
    def name(self) -> str:
        """What messages call this kind."""
        return type(self).__name__.lower()

    @property
    def has_certainty(self) -> bool:
        """Whether the most certain tick answers. Otherwise the last one does."""
        return type(self).certainty is not Target.certainty

    @abc.abstractmethod
    def loss(self, logits: "Array", labels: "Array", config: LossConfig) -> "Array":
        """Return each label's loss. It runs under `jit`.

        Args:
            logits: (..., width).
            labels: (...), or a shape that broadcasts to that. The loss of an ungraded one is
                discarded, so it may be anything.
            config: The run's `loss` options.
        """

    @abc.abstractmethod
    def answer(self, logits: "Array") -> "Array":
        """Turn logits into an answer. This runs under `jit`.

        Args:
            logits: (..., width).

        Returns:
            The answers, (...), in the user's units.
        """

    @abc.abstractmethod
    def scores(self, answers: np.ndarray, labels: np.ndarray) -> dict[str, float]:
        """Score a whole set.

        Args:
            answers: (row, output). A row is an example, or one of its ticks or pixels.
            labels: The same shape, with NaN for what is ungraded, or −1 among integers.

        Returns:
            Numbers by name, with `score.key` among them.
        """

    def certainty(self, logits: "Array") -> "Array":
        """Say how sure an answer is. Early exit needs this.

        Args:
            logits: (..., width).

        Returns:
            Certainties from 0 to 1, (...). The default is NaN, for none.
        """
        return logits[..., 0] * np.nan

    def at_ticks(self, labels: "Array", ticks: Any) -> "Array":
        """Return the labels by which a sheet's ticks are graded in training. This runs under `jit`.

        Args:
            labels: (batch, site...).
            ticks: The graded ticks, counted from 1.

        Returns:
            The labels as they are, or (batch, tick, site...) if they depend on the tick.
        """
        return labels

    def fitted(self, labels: np.ndarray) -> Self:
        """Return the target with what it keeps of the training labels, such as their scale.

        Args:
            labels: The training labels, (row, output).
        """
        return self

    def as_logits(self, outputs: "Array") -> "Array":
        """Return the model's outputs as logits of the same shape. By default they are unchanged.

        Args:
            outputs: (..., width).
        """
        return outputs

    def is_valid(self, labels: np.ndarray) -> np.ndarray:
        """Return true for each label that this kind of target can have.

        Args:
            labels: Graded labels, of any shape.
        """
        return np.isfinite(labels)

    @property
    def rule(self) -> str:
        """A sentence on which labels are valid."""
        return "Labels must be finite, or NaN for ungraded."

    def describe(self, label: Any) -> str:
        """Return one label or answer as text.

        Args:
            label: The label or the answer.
        """
        return f"{label:.3g}"

    def plots(self, summary: Summary) -> dict[str, "Figure"]:
        """Return the report's figures of an evaluation, by name: the answers against the labels.

        Args:
            summary: What `tide_jax.evaluate(run)` gives.
        """
        from tide_jax.targets.plots import answers_against_labels

        return {"answers": answers_against_labels(summary)}

    def to_dict(self) -> dict[str, Any]:
        """Return the kind and the fields, as JSON values."""
        return {"kind": self._kind(), "fields": dataclasses.asdict(self)}

    @staticmethod
    def from_dict(stored: Mapping[str, Any], *, allow_imports: bool = False) -> "Target":
        """Return the target that `to_dict` stored.

        Args:
            stored: What `to_dict` gave.
            allow_imports: Import the module of a target of your own, which runs its code. Without
                this, its class must be defined already.
        """
        name = stored["kind"] if stored["kind"] in _KINDS else stored["kind"].rpartition(":")[2]
        if name not in _KINDS and allow_imports:
            import_part(stored["kind"], "the run's target")
        if name not in _KINDS:
            raise TideError(
                f"The run has the target {stored['kind']}, and importing that would run its code.\n"
                "Import or define it first; or, if you trust it, add --allow-imports or "
                "allow_imports=True."
            )
        return _KINDS[name](**{key: _frozen(x) for key, x in stored["fields"].items()})


def along_outputs(values: tuple[float, ...], like: Any) -> np.ndarray:
    """Shape a number for each output, or one for all, to go with labels like these."""
    return np.array(values, np.float32).reshape((1,) * (like.ndim - 1) + (-1,))


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value
