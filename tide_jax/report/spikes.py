"""Recorded spikes beside the rates that a circuit infers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tide_jax.analysis import fixed_points, record
from tide_jax.data import Source, SpikeSpec
from tide_jax.data.recorded_spec import RecordedSpec
from tide_jax.inference.prediction import predict
from tide_jax.report.page import Section, Table
from tide_jax.report.trials import trajectories
from tide_jax.style import PALETTE, panels, styled
from tide_jax.trained import TrainedModel

_SHOWN_TRIALS, _LISTED = 3, 200


def rasters(run: TrainedModel, test: Source) -> Section:
    """The first test trials."""
    assert isinstance(run.info, SpikeSpec)
    trials = [test[index][0] for index in range(min(_SHOWN_TRIALS, len(test)))]
    rates = predict(run.model, run.variables, run.info, trials, batch_size=len(trials)).values
    text = (
        "Each row is a neuron. Those above the line are held out: their rates are inferred from "
        "the others' spikes alone. A good fit does not identify the wiring of the real circuit."
    )
    is_held_out = run.info.is_held_out[: run.info.logit_count]
    order, panes = (
        np.argsort(~is_held_out, kind="stable"),
        {"spikes": trials, "expected counts": rates},
    )
    figures = {"rasters": _draw(panes, order, is_held_out.sum(), "spikes in a bin")}
    if run.model.rates_are_state:
        figures["trajectories"] = trajectories(record(run, trials)["rates"], fixed_points(run))
        text += " Below are the circuit's paths in them, and its slow points under the mean input."
    return Section("Spikes and rates", text, figures)


@styled
def _draw(panes: Mapping[str, Any], order: np.ndarray, above: int, unit: str) -> Figure:
    """Draw two views of each trial, with the neurons in this order and a line under the first."""
    trials = list(zip(*panes.values(), strict=True))
    figure, all_axes = panels(2 * len(trials), columns=2, height=2.8)
    for number, views in enumerate(trials):
        low, high = np.nanquantile(views[0][:, order], [0, 0.99])
        limits = {"vmin": low, "vmax": high if high > low else low + 1}
        for axes, name, values in zip(all_axes[2 * number :], panes, views, strict=False):
            image = axes.imshow(
                values[:, order].T, "Greys", aspect="auto", interpolation="none", **limits
            )
            axes.axhline(above - 0.5, color=PALETTE[1], linewidth=1)
            axes.set(title=f"Test trial {number}: {name}", xlabel="bin", ylabel="neuron", yticks=[])
            axes.grid(False)
        figure.colorbar(image, ax=axes, label=unit)
    return figure


def predictions(run: TrainedModel, test: Source) -> Section:
    """A circuit of recorded neurons: its predictions of the first test trials, and its neurons."""
    info = run.info
    assert isinstance(info, RecordedSpec)
    inputs, seen = zip(*(test[i][:2] for i in range(min(_SHOWN_TRIALS, len(test)))), strict=True)
    order = np.argsort(np.negative(info.signs), kind="stable")
    panes = {"recorded": seen, "predicted": run.predict(list(inputs)).values}
    text = (
        "Each row is a recorded neuron, with the excitatory ones above the line. The prediction is "
        "made from the task's inputs and the perturbations alone, and is the median of the fits. "
        "A good fit does not identify the wiring of the real circuit."
    )
    rows = [
        (
            info.names[i],
            info.cell_types[i] or "unknown",
            info.areas[i],
            f"{info.signs[i]:+}",
            origin,
        )
        for i in order[:_LISTED]
        for origin in ["chosen by the fit" if info.is_inferred[i] else "given"]
    ]
    figure = _draw(panes, order, info.signs.count(1), info.measure)
    table = Table(("Neuron", "Type", "Area", "Sign", "The sign was"), rows)
    return Section("Predictions", text, {"predictions": figure}, [table])
