"""The robustness studies."""

from tide_jax.evaluation.suites.runner import SUITES, evaluate_suite

__all__ = ["SUITES", "evaluate_suite"]
