"""The 3-bit flip-flop (Sussillo and Barak, 2013), whose solution is eight stable states."""

import numpy as np

from tide_jax.data import ArraySpec
from tide_jax.targets import Values
from tide_jax.tasks.trials import Trial, Trials

TICKS, BITS = 60, 3
_QUIET_FROM, _WIDTH, _SETTLING = 36, 2, 4
_PULSE_RATE = 0.05


def flip_flop() -> Trials:
    """Each of three channels has pulses of ±1. Each output holds its channel's latest.

    All channels pulse at the start, and none in the last 24 of the 60 ticks. An output is ungraded
    for four ticks from the start of a pulse.

    Returns:
        Trials with values (tick, 3) for labels. The condition "state" is the last bits, 0 to 7.
    """
    info = ArraySpec(
        (),
        "floats",
        (BITS,),
        target=Values(),
        outputs=BITS,
        ticks=TICKS,
        input_per_tick=True,
        labels_per_tick=True,
    )
    channels = tuple(f"bit {bit + 1}" for bit in range(BITS))
    return Trials(
        info, _trial, channels=channels, group="state", delay=f"{_QUIET_FROM + 1}-{TICKS}"
    )


def _trial(random: np.random.Generator) -> Trial:
    slots = _QUIET_FROM // _WIDTH
    pulsed = random.random((slots, BITS)) < _WIDTH * _PULSE_RATE
    pulsed[0] = True
    inputs = np.zeros((TICKS, BITS), np.float32)
    inputs[:_QUIET_FROM] = (pulsed * (2 * random.integers(2, size=pulsed.shape) - 1)).repeat(
        _WIDTH, 0
    )
    ticks = np.arange(TICKS)[:, None]
    latest = np.maximum.accumulate(np.where(inputs != 0, ticks, 0))
    held = np.take_along_axis(inputs, latest, 0)
    labels = np.where(ticks - latest // _WIDTH * _WIDTH < _SETTLING, np.nan, held)
    return Trial(inputs, labels, {"state": int((held[-1] > 0) @ 2 ** np.arange(BITS))})
