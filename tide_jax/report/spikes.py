"""Recorded spikes beside the rates that a circuit infers."""

import numpy as np
from matplotlib.figure import Figure

from tide_jax.analysis import fixed_points, record
from tide_jax.data import Source, SpikeSpec
from tide_jax.inference.prediction import predict
from tide_jax.report.page import Section
from tide_jax.report.trials import trajectories
from tide_jax.style import PALETTE, panels, styled
from tide_jax.trained import TrainedModel

_SHOWN_TRIALS = 3


def rasters(run: TrainedModel, test: Source) -> Section:
    """The first test trials."""
    assert isinstance(run.info, SpikeSpec)
    trials = [test[index][0] for index in range(min(_SHOWN_TRIALS, len(test)))]
    rates = predict(run.model, run.variables, run.info, trials, batch_size=len(trials)).values
    text = (
        "Each row is a neuron. Those above the line are held out: their rates are inferred from "
        "the others' spikes alone. A good fit does not identify the wiring of the real circuit."
    )
    figures = {"rasters": _draw(trials, rates, run.info)}
    if run.model.rates_are_state:
        figures["trajectories"] = trajectories(record(run, trials)["rates"], fixed_points(run))
        text += " Below are the circuit's paths in them, and its slow points under the mean input."
    return Section("Spikes and rates", text, figures)


@styled
def _draw(trials: list[np.ndarray], rates: np.ndarray, info: SpikeSpec) -> Figure:
    is_held_out = info.is_held_out[: info.logit_count]
    order = np.argsort(~is_held_out, kind="stable")
    figure, all_axes = panels(2 * len(trials), columns=2, height=2.8)
    for number, (trial, inferred) in enumerate(zip(trials, rates, strict=True)):
        shown = {"spikes": trial, "expected counts": inferred}
        peak = max(np.nanquantile(trial[:, order], 0.99), 1)
        for axes, (name, values) in zip(all_axes[2 * number :], shown.items(), strict=False):
            image = axes.imshow(
                values[:, order].T, "Greys", aspect="auto", interpolation="none", vmin=0, vmax=peak
            )
            axes.axhline(is_held_out.sum() - 0.5, color=PALETTE[1], linewidth=1)
            axes.set(title=f"Test trial {number}: {name}", xlabel="bin", ylabel="neuron", yticks=[])
            axes.grid(False)
        figure.colorbar(image, ax=axes, label="spikes in a bin")
    return figure
