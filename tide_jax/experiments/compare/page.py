"""A comparison as one HTML page."""

import numpy as np

from tide_jax.analysis.examples import from_indices
from tide_jax.experiments.compare import figures, tables
from tide_jax.experiments.compare.comparison import Side, joint_outcomes
from tide_jax.report.page import Section, render_page
from tide_jax.report.thoughts import think

_IMAGES_PER_OUTCOME = 2


def comparison_page(a: Side, b: Side, summary: tables.Summary) -> str:
    """Return the page for `summarise(a, b)`."""
    sections = [
        Section(
            "Scores",
            "The interval and p allow for the choice of test images, but not for that of the seed.",
            tables=[tables.side_by_side(summary), tables.outcome_counts(summary)],
        ),
        Section(
            "Learning",
            "The wall clock includes compilation and evaluation, on whatever machine ran each.",
            {"learning_curves": figures.learning_curves((a, b))},
        ),
        Section("Ticks and certainty", figures={"over_ticks": figures.over_ticks((a, b))}),
        Section("Robustness", tables=[tables.robustness(summary)])
        if summary["robustness"]
        else Section("Robustness", tables.NO_ROBUSTNESS),
        _attention(a, b),
    ]
    subtitle = f"{summary['examples']:,} test images of {a.run.config.data.name}"
    return render_page(f"{a.name} against {b.name}", subtitle, tables.verdict(summary), sections)


def _attention(a: Side, b: Side) -> Section:
    draw = np.random.default_rng(0).permutation
    captions = {
        int(index): tables.OUTCOMES[outcome]
        for outcome, rows in joint_outcomes(a.scores, b.scores).items()
        for index in draw(a.scores.index[rows])[:_IMAGES_PER_OUTCOME]
    }
    thoughts = [think(x.run, from_indices(x.run, x.source, list(captions))) for x in (a, b)]
    blind = [x.name for x, y in zip((a, b), thoughts, strict=True) if y[0].saliency is None]
    if len(blind) == 2:
        return Section("Attention", "Neither model has attention.")
    return Section(
        "Attention",
        "Images drawn at random from each outcome, with the mean attention of all heads and the "
        "likeliest class at each tick." + "".join(f" {name} has no attention." for name in blind),
        {"attention": figures.attention(list(zip(*thoughts, strict=True)), [*captions.values()])},
    )
