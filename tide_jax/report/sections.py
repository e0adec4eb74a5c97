"""The sections of a run's report, with the words that explain them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from tide_jax.analysis import analyze
from tide_jax.analysis.circuit import BareCircuit
from tide_jax.analysis.findings import HEADERS, findings
from tide_jax.compat import formerly
from tide_jax.report import learning, scoring
from tide_jax.report.attention import filmstrip
from tide_jax.report.connectivity import connectivity
from tide_jax.report.explorer import explorer_data
from tide_jax.report.page import Section, Table
from tide_jax.report.traces import Trace

if TYPE_CHECKING:
    from tide_jax.run import Run


@formerly(thoughts="traces")
def thinking(traces: Sequence[Trace]) -> Section:
    """The slider over the chosen examples."""
    if len(traces[0].certainty) == 1 and traces[0].saliency is None:
        text = "This model answers in one step, without attention or recurrent neurons."
        return Section("Answers", text, explorer=explorer_data(traces))
    text = (
        "Pick an example and move the slider. The glow is attention, averaged over heads and "
        "scaled to each tick's peak. Each square is a neuron; each population has its own scale."
    )
    figures = {"thinking": filmstrip(traces)}
    return Section("Thinking", text, figures, explorer=explorer_data(traces))


def scores(summary: scoring.Summary) -> list[Section]:
    """What an evaluation with all ticks shows."""
    over_ticks = []
    if summary["ticks"] > 1:
        rule = "An example is answered at its most certain tick"
        text = (
            f"{rule if 'exit_curve' in summary else 'Each tick is graded on its own labels'}. "
            "Certainty is 1 − entropy / log C. The band is the 95% sampling error."
        )
        over_ticks.append(Section("Ticks", text, {"ticks": scoring.by_tick(summary)}))
    if summary["ticks"] > 1 and "exit_curve" in summary:
        text = "What happens if each example stops at its first tick above a certainty."
        over_ticks.append(Section("Early exit", text, {"early_exit": scoring.early_exit(summary)}))
    mistakes = scoring.commonest_mistakes(summary)
    return [
        *over_ticks,
        Section(
            "Calibration",
            "A calibrated model is right as often as it says. Below the diagonal it is too sure.",
            {"calibration": scoring.calibration(summary)},
        ),
        Section(
            "Confusion",
            "The labels of each class by the answer given, and the commonest mistakes.",
            {"confusion": scoring.confusion(summary)},
            [mistakes] if mistakes.rows else [],
        ),
    ]


def training(run: "Run") -> list[Section]:
    """What was logged along the way."""
    metrics = run.workdir.read_metrics()
    curves = _drawn(learning=learning.learning_curves(metrics), losses=learning.loss_terms(metrics))
    if not curves:
        return [Section("Training", "This run has logged no metrics.")]
    sections = [Section("Training", "Each loss term is shown before its weight.", curves)]
    if balance := _drawn(balance=learning.stability_curves(metrics, run.model.config.target_ratio)):
        text = "The balance of excitation and inhibition, and the weights' spectra, over training."
        sections.append(Section("Balance", text, balance))
    return sections


def circuit(run: "Run") -> Section:
    """TIDE's recurrent weights."""
    tables = [Table(HEADERS, rows) for rows in findings(analyze(run)).values()]
    bare = BareCircuit.of(run.variables["params"]["core"]["circuit"], run.model.config)
    text = (
        "The signed recurrent weights: red excites and blue inhibits. The measures speak of the "
        "bare circuit, not of the whole network. The command tide analyze gives more."
    )
    return Section("Circuit", text, {"connectivity": connectivity(bare)}, tables)


def _drawn(**figures: Figure | None) -> dict[str, Figure]:
    return {name: figure for name, figure in figures.items() if figure}
