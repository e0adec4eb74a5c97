"""The sections of a run's report, with the words that explain them."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from tide_jax.analysis import Behaviour, Drive, Silence, analyze, behaviour, fixed_points
from tide_jax.analysis.examples import Examples, taking_prepared
from tide_jax.analysis.findings import HEADERS, findings
from tide_jax.report import learning, scoring
from tide_jax.report import trials as trial_plots
from tide_jax.report.attention import filmstrip
from tide_jax.report.circuit import circuit_diagram, connectivity, rates_by_population, shown_groups
from tide_jax.report.explorer import explorer_data
from tide_jax.report.page import Section, Table
from tide_jax.report.traces import Trace
from tide_jax.targets import Classes, Target
from tide_jax.tasks.answers import ANY_CLASSES
from tide_jax.trained import TrainedModel

_LOSS_TERMS = {
    "ei": "pulls the ratio of E to I activity towards its target",
    "game": "is the neurons' energy, or their distance from equilibrium",
    "sync": "keeps the latent vector small",
    "recall": "trains the memory to reconstruct the latent vector",
    "spectral": "bounds the Perron values",
    "lds": "trains the circuit to pass the LDS test of stability",
}


def thinking(traces: Sequence[Trace]) -> Section:
    """The slider over the chosen examples."""
    if len(traces[0].certainty) == 1 and traces[0].saliency is None:
        text = "This model answers in one step, without attention or recurrent neurons."
        return Section("Answers", text, explorer=explorer_data(traces))
    text = (
        "Pick an example and move the slider. The glow is attention, averaged over heads and "
        "scaled to each tick's peak. Each square is a neuron; each population has its own scale."
    )
    if traces[0].frames:
        text = "Pick an example and move the slider. Each square is a neuron."
    if traces[0].class_names and traces[0].label is not None:
        text += " The true class has a ✓."
    figures = {"thinking": filmstrip(traces)}
    return Section("Thinking", text, figures, explorer=explorer_data(traces))


def scores(summary: scoring.Summary, target: Target = ANY_CLASSES) -> list[Section]:
    """What an evaluation with all ticks shows."""
    if not isinstance(target, Classes):
        ticks = Section(
            "Ticks", "The score of each tick's answers.", {"ticks": scoring.by_tick(summary)}
        )
        answers = Section("Answers and labels", "These are of the test set.", target.plots(summary))
        return [ticks, answers] if summary["ticks"] > 1 else [answers]
    over_ticks = []
    if summary["ticks"] > 1:
        rule = "An example is answered at its most certain tick"
        text = (
            f"{rule if 'exit_curve' in summary else 'Each tick is graded on its own labels'}. "
            "Certainty is 1 − entropy / log C. The band is the 95% sampling error."
        )
        figures = {"ticks": scoring.by_tick(summary)}
        if "top1_by_class_and_tick" in summary:
            figures["classes_by_tick"] = scoring.classes_by_tick(summary)
            text += f" Some tick is right for {summary['right_at_any_tick']:.1%} of the examples."
        over_ticks.append(Section("Ticks", text, figures))
    if summary["ticks"] > 1 and "exit_curve" in summary:
        text = "What happens if each example stops at its first tick above a certainty."
        over_ticks.append(Section("Early exit", text, {"early_exit": scoring.early_exit(summary)}))
    if summary["ticks"] > 1 and "by_difficulty" in summary:
        text = "The first tick with the right answer, among the examples that have one at any tick."
        over_ticks.append(
            Section("Difficulty", text, {"difficulty": scoring.by_difficulty(summary)})
        )
    mistakes, figures = scoring.commonest_mistakes(summary), target.plots(summary)
    return [
        *over_ticks,
        Section(
            "Calibration",
            "A calibrated model is right as often as it says. Below the diagonal it is too sure.",
            {"calibration": figures["calibration"]},
        ),
        Section(
            "Confusion",
            "The labels of each class by the answer given, and the commonest mistakes. "
            "An example with a label for each tick or output counts once for each.",
            {"confusion": figures["confusion"]},
            [mistakes] if mistakes.rows else [],
        ),
    ]


def trials(run: TrainedModel) -> list[Section]:
    """Choices in trials, with and without interventions, and the activity behind them."""
    free = behaviour(run)
    return [*([_choices(run, free)] if run.info.class_names else []), *_activity(run, free)]


def _choices(run: TrainedModel, free: Behaviour) -> Section:
    observed, task = {"model": free}, free.task
    text = "Bands and bars are 95% sampling errors."
    if free.neurons and task.delay:
        signs = free.neurons.each("sign")
        for name, members in shown_groups(free.neurons).items():
            if signs[members[0]] < 0:
                observed[f"{name} silenced"] = behaviour(run, [Silence(members, task.delay)])
            else:
                drive = Drive(members, float(free.rates[..., members].mean()), task.delay)
                observed[f"{name} driven"] = behaviour(run, [drive])
        text += (
            " Each inhibitory population is silenced, and each excitatory one is driven by its "
            f"mean rate, in the delay: ticks {task.delay}."
        )
    figures = {"psychometric": trial_plots.psychometric(observed)} if task.strength else {}
    figures["chronometric"] = trial_plots.chronometric(observed)
    accuracies = [(name, f"{each.accuracy:.1%}") for name, each in observed.items()]
    if free.ideal is not None:
        accuracies.append(("ideal observer", f"{(free.ideal == free.target).mean():.1%}"))
    table = Table((f"On {len(free.target):,} trials", "Correct choices"), accuracies)
    return Section("Behaviour", text, figures, [table])


def _activity(run: TrainedModel, free: Behaviour) -> list[Section]:
    if not free.rates.size:
        return []
    points = fixed_points(run, free) if run.model.rates_are_state else []
    figures = {
        "rates": trial_plots.rates_by_condition(free),
        "trajectories": trial_plots.trajectories(free, points),
    }
    text = "Rates are averaged over the trials of each condition."
    text += " Fixed and slow points are under the first trial's input, held still." * bool(points)
    return [Section("Activity", text, figures)]


def training(run: TrainedModel) -> list[Section]:
    """What was logged along the way."""
    metrics = run.workdir.read_metrics()
    curves = _drawn(
        learning=learning.learning_curves(metrics, run.info.target.score),
        losses=learning.loss_terms(metrics),
    )
    if not curves:
        return [Section("Training", "This run has logged no metrics.")]
    text = "Each loss term is shown before it is multiplied by its weight."
    for name, meaning in _LOSS_TERMS.items():
        if any(f"loss/{name}" in row for row in metrics):
            text += f" The term {name} {meaning}."
    sections = [Section("Training", text, curves)]
    if balance := _drawn(balance=learning.stability_curves(metrics, run.model.config.target_ratio)):
        text = "The balance of excitation and inhibition, and the weights' spectra, over training."
        sections.append(Section("Balance", text, balance))
    return sections


def circuit(run: TrainedModel, examples: Examples | None) -> Section:
    """The circuit's populations, its weights, and its rates on these examples."""
    tables = [Table(HEADERS, rows) for rows in findings(analyze(run)).values()]
    figures = {"diagram": circuit_diagram(run), "connectivity": connectivity(run)}
    if examples:
        figures["population_rates"] = rates_by_population(taking_prepared(run), examples.inputs)
    text = (
        "Red excites and blue inhibits. The measures speak of the bare circuit, which is these "
        "weights alone. The command tide analyze gives more."
    )
    if run.circuit.wired.taps:
        text += " The weights from all neighbouring sites are summed."
    if run.circuit.norm:
        text += (
            " The whole network normalises its currents, so it can work well while the bare "
            "circuit is unstable. That is usual."
        )
    return Section("Circuit", text, figures, tables)


def _drawn(**figures: Figure | None) -> dict[str, Figure]:
    return {name: figure for name, figure in figures.items() if figure}
