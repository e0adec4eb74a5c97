"""Inference on two scores that were measured on the same examples.

For accuracies, only the examples that just one model gets right tell them apart: `wins` of the
first model, and `losses`, out of `total`.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats

_RESAMPLES = 500


def mcnemar_p(wins: int, losses: int) -> float:
    """Return McNemar's exact two-sided p: the chance of so uneven a split from a fair coin."""
    return float(stats.binomtest(wins, wins + losses).pvalue) if wins + losses else 1.0


def difference_interval(wins: int, losses: int, total: int) -> tuple[float, float]:
    """Return Tango's 95% score interval for the first accuracy less the second.

    Unlike the Wald interval it stays in [−1, 1], and keeps a width when the models never differ.
    """
    return _lower_limit(wins, losses, total), -_lower_limit(losses, wins, total)


def bootstrap_interval(
    difference: Callable[[np.ndarray], float], total: int
) -> tuple[float, float]:
    """Return a 95% percentile interval for a difference of scores on the given rows of examples."""
    random = np.random.default_rng(0)
    drawn = [difference(random.integers(total, size=total)) for _ in range(_RESAMPLES)]
    low, high = np.nanquantile(drawn, [0.025, 0.975])
    return float(low), float(high)


def _lower_limit(wins: int, losses: int, total: int) -> float:
    if losses == total:
        return -1.0

    def excess(difference: float) -> float:
        # The likeliest share of losses under this difference is the root of a quadratic.
        linear = (2 * total - wins + losses) * difference - wins - losses
        constant = -losses * difference * (1 - difference)
        share = (math.sqrt(max(linear**2 - 8 * total * constant, 0)) - linear) / (4 * total)
        deviation = math.sqrt(max(total * (2 * share + difference * (1 - difference)), 0))
        return wins - losses - total * difference - special.ndtri(0.975) * deviation

    return optimize.brentq(excess, -1, (wins - losses - 1e-6) / total)
