"""Simulated circuits to record from, in plain NumPy, with a light on their inhibitory neurons."""

import dataclasses

import numpy as np

BINS, STIMULI = 80, 4
CURRENT = 1.0
"""The mean current that a light of 1 gives an inhibitory neuron."""
LIT = slice(30, 70)
"""The bins in which the light is on."""


@dataclasses.dataclass
class Teacher:
    """200 neurons, of which 160 are excitatory. The first 48 E and the first 12 I are recorded.

    Attributes:
        seed: Of its weights.
        excitation: The sum of an E neuron's weights from E. Above 1, only inhibition keeps the
            circuit stable.
        is_unlike_ours: Give each neuron a time constant of its own, adaptation, and a smooth,
            supralinear response in place of the ReLU.
    """

    seed: int
    excitation: float = 2.0
    is_unlike_ours: bool = False

    def __post_init__(self) -> None:
        random = np.random.default_rng(self.seed)
        self.is_i = np.arange(200) >= 160
        sums = np.array([[self.excitation, -2.0], [2.4, -1.4]])[np.ix_(*[self.is_i * 1] * 2)]
        sizes = random.exponential(size=(200, 200)) * (random.random((200, 200)) < 0.5)
        for sign in (self.is_i, ~self.is_i):
            sizes[:, sign] /= sizes[:, sign].sum(1, keepdims=True)
        self.weights = sums * sizes * random.uniform(0.9, 1.1, (200, 1))
        self.rest = random.uniform(0.3, 2.7, 200)
        self.tuning = random.normal(0, 0.3, (STIMULI, 200)) + 0.3 * random.normal(size=(STIMULI, 1))
        self.opsin = self.is_i * random.uniform(0.7, 1.3, 200)
        self.tau = np.where(self.is_i, 4.0, 8.0)
        self.tau *= random.uniform(0.6, 1.6, 200) if self.is_unlike_ours else 1
        self.recorded = np.r_[:48, 160:172]
        self.cell_types = np.where(self.is_i, "I", "E")[self.recorded].tolist()

    def rates(self, inputs: np.ndarray, light: np.ndarray) -> np.ndarray:
        """Return the recorded neurons' expected counts, (trial, bin, neuron)."""
        baseline = self.rest - self.weights @ self.rest
        rates, found = np.tile(self.rest, (len(inputs), 1)), []
        fatigue = np.zeros_like(rates)
        for given, power in zip(inputs.swapaxes(0, 1), light.T, strict=True):
            h = (
                rates @ self.weights.T
                + baseline
                + given @ self.tuning
                + CURRENT * np.outer(power, self.opsin)
            )
            if self.is_unlike_ours:
                fatigue += (rates - self.rest - fatigue) / 20
                h = (np.logaddexp(0, 4 * (h - 0.3 * fatigue)) / 4) ** 1.2
            rates = rates + (np.maximum(h, 0) - rates) / self.tau
            found.append(rates[:, self.recorded])
        return np.stack(found, 1)


def protocol(powers: list[float], repeats: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return the inputs and the light of trials with each stimulus at each power."""
    stimuli, power = (np.repeat(x.ravel(), repeats) for x in np.meshgrid(range(STIMULI), powers))
    inputs, light = np.zeros((len(power), BINS, STIMULI)), np.zeros((len(power), BINS))
    inputs[np.arange(len(power)), 10:, stimuli], light[:, LIT] = 1, power[:, None]
    return inputs, light
