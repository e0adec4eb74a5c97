"""Warnings drawn from the logged stability measures."""

import collections
import statistics
from collections.abc import Iterable, Mapping

_POPULATIONS = {"stability/active_e": "excitatory", "stability/active_i": "inhibitory"}
_COLLAPSED = 0.01
_CROSS_BLOCKS = ("stability/sigma_ei", "stability/sigma_ie")
_WINDOW, _SUSTAINED = 20, 3
_MARGIN = 1.5  # Healthy weights grow too, so they are mostly a little above their median.


class Monitors:
    """Names each trouble once, when it begins."""

    def __init__(self, history: Iterable[Mapping[str, float]] = ()) -> None:
        self._readings = {
            key: collections.deque[float](maxlen=_WINDOW + _SUSTAINED) for key in _CROSS_BLOCKS
        }
        self._first: dict[str, float] = {}
        self._troubled: set[str] = set()
        self._skipped = 0.0
        for row in history:
            self.check(row)

    def check(self, row: Mapping[str, float]) -> list[str]:
        """Return the warnings that a new row of metrics calls for."""
        findings = {}
        for key, value in row.items():
            if value is None:
                continue
            if key in _POPULATIONS:
                findings[key] = _collapse(key, value)
            elif key in _CROSS_BLOCKS:
                self._readings[key].append(value)
                # Weights that shrink early in training and then recover are healthy.
                grown = value > self._first.setdefault(key, value)
                findings[key] = _growth(key, list(self._readings[key])) if grown else ""
            elif key == "train/skipped":
                fresh, self._skipped = value - self._skipped, value
                findings[key] = f"Non-finite steps were skipped: {value} so far." if fresh else ""
        begun = [text for key, text in findings.items() if text and key not in self._troubled]
        self._troubled -= findings.keys()
        self._troubled |= {key for key, text in findings.items() if text}
        return begun


def _collapse(key: str, active: float) -> str:
    if not active < _COLLAPSED:
        return ""
    return f"The {_POPULATIONS[key]} population has collapsed: {active:.1%} of it is active."


def _growth(key: str, readings: list[float]) -> str:
    earlier, recent = readings[:-_SUSTAINED], readings[-_SUSTAINED:]
    if len(earlier) < _SUSTAINED or min(recent) <= _MARGIN * statistics.median(earlier):
        return ""
    return (
        f"{key} stays well above its rolling median ({recent[-1]:.3g} against "
        f"{statistics.median(earlier):.3g}), which can come before a collapse."
    )
