"""The data behind the page's tick slider. Its script only swaps pictures and moves bars."""

import io
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from PIL import Image

from tide_jax.data import UNGRADED
from tide_jax.report.traces import Population, Trace
from tide_jax.style import data_uri
from tide_jax.targets import is_graded

_SHOWN_ROWS = 6
_Row = tuple[str, bool, np.ndarray]
"""A bar's name, whether it is of a true class, and its probability at each tick."""


def explorer_data(traces: Sequence[Trace]) -> dict[str, Any]:
    """Return JSON values for templates/explorer.js."""
    return {
        "ticks": len(traces[0].certainty),
        "bars": "Class probabilities" if traces[0].values is None else "Answers",
        "images": [_image(each) for each in traces],
    }


def _image(trace: Trace) -> dict[str, Any]:
    shows_ticks = trace.frames or trace.saliency is not None
    is_certain = not np.isnan(trace.certainty).all()
    return {
        "name": trace.name,
        "picture": _png(trace.image),
        "heat": [_png(trace.heat(t)) for t in range(len(trace.certainty))] if shows_ticks else [],
        "certainty": np.nan_to_num(trace.certainty).astype(float).round(4).tolist() * is_certain,
        "answer": int(trace.certainty.argmax())
        if is_certain and not trace.has_labels_by_tick
        else None,
        "classes": _bars(trace) if trace.values is None else _value_bars(trace, trace.values),
        "populations": [_population(each, trace) for each in trace.populations],
    }


def _bars(trace: Trace) -> list[dict[str, Any]]:
    rows = _classes(trace) if trace.probabilities.ndim == 2 else _outputs(trace)
    return [{"name": x, "right": y, "probability": z.round(4).tolist()} for x, y, z in rows]


def _value_bars(trace: Trace, values: np.ndarray) -> list[dict[str, Any]]:
    """The first few outputs, each on its own scale, with its label where that is known."""
    answers = values.reshape(len(values), -1)[:, :_SHOWN_ROWS].astype(float)
    labels = np.stack(
        [np.ravel(trace.labels_at(tick))[:_SHOWN_ROWS] for tick in range(len(values))]
    )
    bars = []
    for number, (answer, label) in enumerate(zip(answers.T, labels.T, strict=True), 1):
        low, high = min(answer.min(), 0), max(answer.max(), 0)
        names = [f"output {number}" + f", label {x:.3g}" * bool(is_graded(x)) for x in label]
        level = ((answer - low) / (high - low or 1)).round(4).tolist()
        bars.append({"name": names[-1], "right": False, "probability": level})
        bars[-1] |= {"names": names, "texts": [f"{x:.3g}" for x in answer]}
    return bars


def _classes(trace: Trace) -> Iterator[_Row]:
    """The likeliest classes, and the true one: the last that is graded, if each tick has one."""
    labels = [] if trace.label is None else [x for x in np.ravel(trace.label) if x != UNGRADED]
    likeliest = np.argsort(-trace.probabilities.max(0))[:_SHOWN_ROWS].tolist()
    if labels and labels[-1] not in likeliest:
        likeliest[-1] = labels[-1]
    for label in likeliest:
        yield trace.class_names[label], label in labels[-1:], trace.probabilities[:, label]


def _outputs(trace: Trace) -> Iterator[_Row]:
    """The true class of some outputs; where that is not known, the last answer."""
    labels, answers = trace.labels_at(-1).ravel(), trace.answers[-1].ravel()
    probabilities = trace.probabilities.reshape(len(trace.answers), len(answers), -1)
    known = np.flatnonzero(labels != UNGRADED)
    outputs = known if known.size else np.arange(len(labels))
    for place in np.unique(np.linspace(0, len(outputs) - 1, _SHOWN_ROWS).round().astype(int)):
        label = (labels if known.size else answers)[output := outputs[place]]
        name = f"{output + 1}: {trace.class_names[label]}"
        yield name, bool(known.size), probabilities[:, output, label]


def _population(population: Population, trace: Trace) -> dict[str, Any]:
    """Lay the neurons out in rows, as long in every population, on a white ground."""
    columns = math.ceil(1.3 * math.sqrt(sum(x.activity.shape[1] for x in trace.populations)))
    shades = population.shades()
    padded = np.pad(shades, [(0, 0), (0, -shades.shape[1] % columns), (0, 0)], constant_values=255)
    return {
        "title": population.title,
        "colour": population.colour,
        "mean": population.activity.mean(1, np.float64).round(5).tolist(),
        "cells": [_png(Image.fromarray(cells.reshape(-1, columns, 3))) for cells in padded],
    }


def _png(image: Image.Image) -> str:
    file = io.BytesIO()
    image.save(file, "png")
    return data_uri(file.getvalue(), "image/png")
