"""A comparison as one HTML page."""

import numpy as np

from tide_jax.analysis.examples import from_indices
from tide_jax.report.comparison import plots, tables
from tide_jax.report.comparison.side import Side
from tide_jax.report.page import Page, Section
from tide_jax.report.traces import trace_examples
from tide_jax.targets.class_scores import joint_outcomes

_EXAMPLES_PER_OUTCOME = 2


def comparison_page(a: Side, b: Side, summary: tables.Summary) -> str:
    """Return the HTML of `build_comparison`."""
    return build_comparison(a, b, summary).page()


def build_comparison(a: Side, b: Side, summary: tables.Summary) -> Page:
    """Return the page for `summarise(a, b)`."""
    sections = [
        Section(
            "Scores",
            "The statistics allow for the choice of test set, but not for that of the seed.",
            tables=tables.score_tables(summary),
        ),
        Section(
            "Learning",
            "The wall clock includes compilation and evaluation, on whatever machine ran each.",
            {"learning_curves": plots.compared_curves((a, b))},
        ),
        Section(
            "Ticks and certainty" if a.run.info.class_names else "Ticks",
            figures={"over_ticks": plots.compared_ticks((a, b))},
        ),
        *(
            [_robustness(summary), _attention(a, b)]
            if a.run.info.class_names
            else map(_answers, (a, b))
        ),
    ]
    subtitle = f"{summary['examples']:,} test {a.run.info.noun} of {a.run.config.data.name}"
    return Page(f"{a.name} against {b.name}", subtitle, tables.verdict(summary), sections)


def _answers(side: Side) -> Section:
    figures = side.run.info.target.plots(side.scores.summary())
    return Section(side.name, figures={f"{x}_{side.name[0]}": y for x, y in figures.items()})


def _robustness(summary: tables.Summary) -> Section:
    if not summary["robustness"]:
        return Section("Robustness", tables.NO_ROBUSTNESS)
    grids = {grid["suite"]: grid for grid in summary["grids"]}
    figures = {
        suite.replace(" ", "+"): plots.compared_corruptions(grids[suite])
        if suite in grids
        else plots.compared_suite([row for row in summary["robustness"] if row["suite"] == suite])
        for suite in dict.fromkeys(row["suite"] for row in summary["robustness"])
    }
    return Section("Robustness", figures=figures, tables=[tables.robustness(summary)])


def _attention(a: Side, b: Side) -> Section:
    draw = np.random.default_rng(0).permutation
    captions = {
        int(index): tables.OUTCOMES[outcome]
        for outcome, rows in joint_outcomes(a.scores, b.scores).items()
        for index in draw(a.scores.index[rows])[:_EXAMPLES_PER_OUTCOME]
    }
    traces = [
        trace_examples(x.run, from_indices(x.run, x.source, list(captions)), x.run.task)
        for x in (a, b)
    ]
    blind = [x.name for x, y in zip((a, b), traces, strict=True) if y[0].saliency is None]
    if len(blind) == 2:
        return Section("Attention", "Neither model has attention.")
    return Section(
        "Attention",
        "Examples drawn at random from each outcome, with the mean attention of all heads and the "
        "likeliest class at each tick." + "".join(f" {name} has no attention." for name in blind),
        {
            "attention": plots.compared_attention(
                list(zip(*traces, strict=True)), [*captions.values()]
            )
        },
    )
