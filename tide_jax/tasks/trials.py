"""Trials, as a monkey would be given them: fixate, watch, wait, and then choose."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from PIL import Image

from tide_jax.data import UNGRADED, GeneratedSource, Spec
from tide_jax.errors import TideError
from tide_jax.targets import Outcomes, Scores, is_graded
from tide_jax.tasks.canvas import BLUE, INK, MUTED, RIGHT, WRONG, Canvas, blend
from tide_jax.tasks.drawing import Moment
from tide_jax.tasks.functions import describe_drawn
from tide_jax.tasks.generated import three_sets
from tide_jax.tasks.task import Task

_MOST_DRAWN = 8
_SAMPLED, _CHANCE = 500, 0.2
"""Over so many trials, a correlation above this is over four standard errors from 0."""


class Trial(NamedTuple):
    """One trial.

    Attributes:
        inputs: (tick, channel).
        labels: (tick,) of classes, whose last graded one is the right choice. Values may be
            (tick, output).
        conditions: The numbers that describe it, by name.
        ideal: The choice of an ideal observer, if that is known.
    """

    inputs: np.ndarray
    labels: np.ndarray
    conditions: Mapping[str, float]
    ideal: int | None = None


Make = Callable[[np.random.Generator], Trial]


class Trials(Task):
    """A task whose trials have conditions, so that behaviour can be plotted against them.

    Args:
        info: The trials' spec, with an input and a label for each tick. It may be left out, as in
            `Trials(make)`: a thousand trials then show it.
        make: Draws a `Trial` from a NumPy generator.
        channels: The name of each input channel.
        strength: The condition along a psychometric curve. If it is signed, so that it points to a
            choice, the curve shows how often the last choice is made. Otherwise it shows accuracy.
        duration: The condition along a chronometric curve.
        group: A condition whose values get curves of their own.
        delay: The ticks at which every trial is in its delay, as "21-26".
    """

    def __init__(
        self,
        info: Spec | Make | None = None,
        make: Make | None = None,
        *,
        channels: tuple[str, ...] = (),
        strength: str | None = None,
        duration: str | None = None,
        group: str | None = None,
        delay: str | None = None,
    ) -> None:
        if not isinstance(info, Spec):
            make = make or info
            info = _describe(make)
        if make is None:
            raise TideError("Trials needs a function that draws a trial, after the spec.")
        super().__init__(info, **three_sets(_Examples(make)))
        self.make, self.channels = make, channels
        self.strength, self.duration, self.group, self.delay = strength, duration, group, delay

    def test_trials(self, count: int | None = None) -> list[Trial]:
        """Return the first trials of the test set, with their conditions.

        Args:
            count: How many; None for all.
        """
        assert isinstance(self.test, GeneratedSource)
        return [self.make(self.test.generator(i)) for i in range(len(self.test))[:count]]

    @functools.cached_property
    def ideal(self) -> float | None:
        """The share of the test trials in which an ideal observer chooses rightly."""
        if self.test_trials(1)[0].ideal is None:
            return None
        return float(np.mean([x.ideal == right_choice(x.labels) for x in self.test_trials()]))

    @functools.cached_property
    def strength_is_signed(self) -> bool:
        """Whether the strength points to a choice, and does not say only how easy a trial is."""
        last = len(self.info.class_names) - 1
        pairs = [
            (x.conditions.get(self.strength or "", np.nan), right_choice(x.labels) == last)
            for x in self.test_trials(_SAMPLED)
        ]
        known = np.array([pair for pair in pairs if np.isfinite(pair[0])], float).reshape(-1, 2).T
        return bool(known.size and known.std(1).all() and abs(np.corrcoef(known)[0, 1]) > _CHANCE)

    def scores(self, scores: Scores | Outcomes) -> dict[str, float]:
        return {} if self.ideal is None else {"ideal": self.ideal}

    def draw(self, moment: Moment) -> Image.Image:
        """Return each input channel up to the present tick, over the likeliest choices.

        Args:
            moment: The example's input and labels, and the model's answers and attention at that
                tick.
        """
        if moment.probabilities is None:
            return super().draw(moment)
        inputs = np.nan_to_num(moment.input.reshape(len(moment.input), -1)[:, :_MOST_DRAWN])
        canvas, places = Canvas(), np.linspace(0.3, 0.97, len(inputs))
        low, span, height = inputs.min(), np.ptp(inputs) or 1, 0.68 / inputs.shape[1]
        for row, values in enumerate(inputs.T):
            name = self.channels[row] if self.channels else f"input {row + 1}"
            canvas.text(0.02, height * (row + 0.6), name, MUTED, anchor="lm")
            points = list(
                zip(places, height * (row + 1 - 0.85 * (values - low) / span), strict=True)
            )
            canvas.line(points, blend(MUTED, 0.4), 0.006)
            canvas.line(points[: moment.tick + 1], BLUE, 0.008)
        canvas.line([(places[moment.tick], 0), (places[moment.tick], 0.7)], INK, 0.004)
        label = UNGRADED if moment.labels is None else moment.labels[moment.tick]
        for row, choice in enumerate(sorted(np.argsort(-moment.probabilities)[:3])):
            colour = MUTED if label == UNGRADED else RIGHT if choice == label else WRONG
            top = 0.74 + 0.08 * row
            canvas.text(0.02, top + 0.03, self.info.class_names[choice], INK, anchor="lm")
            canvas.box(0.3, top, 0.3 + 0.67 * moment.probabilities[choice], top + 0.06, colour)
        return canvas.finish()


def last_graded(labels: np.ndarray) -> int:
    """Return the tick at which a trial's choice is read, counted from 0."""
    return int(np.flatnonzero(is_graded(labels).reshape(len(labels), -1).any(1))[-1])


def right_choice(labels: np.ndarray) -> int:
    """Return a trial's last graded label."""
    return int(labels[last_graded(labels)])


class _Examples:
    """Draws a trial's inputs and labels alone; many at once, if its function can."""

    def __init__(self, make: Make) -> None:
        self._make, self.many = make, getattr(make, "many", None)

    def __call__(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return self._make(random)[:2]


def _describe(make: Make | None) -> Spec:
    if not (callable(make) and isinstance(make(np.random.default_rng(0)), Trial)):
        raise TideError("Trials needs a function from a NumPy generator to a tasks.Trial.")
    return describe_drawn(_Examples(make), kind="floats", input_per_tick=True, labels_per_tick=True)
