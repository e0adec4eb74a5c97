"""Every plot of the reports, as a function that returns a Matplotlib figure.

A notebook shows the figure; `figure.savefig(path)` stores it.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tide_jax.analysis import examples
from tide_jax.inference.batching import fit_inputs
from tide_jax.report.attention import filmstrip
from tide_jax.report.circuit import circuit_diagram, connectivity, rates_by_population
from tide_jax.report.comparison.plots import (
    compared_attention,
    compared_corruptions,
    compared_curves,
    compared_suite,
    compared_ticks,
)
from tide_jax.report.contact_sheet import contact_sheet
from tide_jax.report.learning import learning_curves, loss_terms, stability_curves
from tide_jax.report.robustness import suite_scores
from tide_jax.report.scoring import by_difficulty, by_tick, classes_by_tick, early_exit
from tide_jax.report.sweep.plots import sweep_curves, sweep_scores
from tide_jax.report.traces import trace_examples
from tide_jax.report.trials import chronometric, psychometric, rates_by_condition, trajectories
from tide_jax.targets.plots import answers_against_labels, calibration, confusion
from tide_jax.tasks.labels import encode, read_labels
from tide_jax.trained import TrainedModel

__all__ = [
    "answers_against_labels",
    "by_difficulty",
    "by_tick",
    "calibration",
    "chronometric",
    "circuit_diagram",
    "classes_by_tick",
    "compared_attention",
    "compared_corruptions",
    "compared_curves",
    "compared_suite",
    "compared_ticks",
    "confusion",
    "connectivity",
    "contact_sheet",
    "early_exit",
    "learning_curves",
    "loss_terms",
    "psychometric",
    "rates_by_condition",
    "rates_by_population",
    "stability_curves",
    "suite_scores",
    "sweep_curves",
    "sweep_scores",
    "thinking",
    "trajectories",
]


def thinking(run: TrainedModel, inputs: Any = None, labels: Any = None) -> Figure:
    """Draw attention, answers and activity over the ticks, for four inputs or test examples.

    Each row has an input above its label, then the attention and the answer at a few ticks, and
    then every neuron's rate. A wrong class is marked ✗.

    Args:
        run: A trained model, from `train`, `load` or `load_pretrained`.
        inputs: A batch, of which the first four are drawn. The default is four test examples.
        labels: The labels of those inputs, if you want them marked.

    Returns:
        The Matplotlib figure.
    """
    if inputs is None:
        task = run.open_task()
        return filmstrip(trace_examples(run, examples.sample(run, task.test, 4), task))
    info, given = fit_inputs(run.info, inputs)
    prepared, names = [info.prepare(x) for x in given[:4]], [f"input {i}" for i in range(4)]
    known = None
    if labels is not None:
        encoded = encode(read_labels(labels, None, "given"), info.target, "the labels")
        known = np.stack([info.prepare_labels(x) for x in encoded[:4]])
    chosen = examples.trimmed(info, examples.Examples(np.stack(prepared), known, names))
    return filmstrip(trace_examples(run, chosen, run.task))
