"""Inference on two accuracies that were measured on the same examples.

Only the examples that just one model gets right tell them apart: `wins` of the first model, and
`losses`, out of `total`.
"""

import math

from scipy import optimize, special, stats


def mcnemar_p(wins: int, losses: int) -> float:
    """Return McNemar's exact two-sided p: the chance of so uneven a split from a fair coin."""
    return float(stats.binomtest(wins, wins + losses).pvalue) if wins + losses else 1.0


def difference_interval(wins: int, losses: int, total: int) -> tuple[float, float]:
    """Return Tango's 95% score interval for the first accuracy less the second.

    Unlike the Wald interval it stays in [−1, 1], and keeps a width when the models never differ.
    """
    return _lower_limit(wins, losses, total), -_lower_limit(losses, wins, total)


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
