"""The data behind the page's tick slider. Its script only swaps pictures and moves bars."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image

from tide_jax.report.style import data_uri
from tide_jax.report.thoughts import Population, Thought

_SHOWN_CLASSES = 6


def explorer_data(thoughts: Sequence[Thought]) -> dict[str, Any]:
    """Return JSON values for templates/explorer.js."""
    return {"ticks": len(thoughts[0].certainty), "images": [_image(each) for each in thoughts]}


def _image(thought: Thought) -> dict[str, Any]:
    ticks, probabilities = range(len(thought.certainty)), thought.probabilities.round(4)
    likeliest = np.argsort(-thought.probabilities.max(0))[:_SHOWN_CLASSES].tolist()
    if thought.label is not None and thought.label not in likeliest:
        likeliest[-1] = thought.label
    return {
        "name": thought.name,
        "picture": _png(thought.image),
        "heat": [] if thought.saliency is None else [_png(thought.heat(tick)) for tick in ticks],
        "certainty": thought.certainty.astype(float).round(4).tolist(),
        "answer": int(thought.certainty.argmax()),
        "classes": [
            {
                "name": thought.class_names[label],
                "right": label == thought.label,
                "probability": probabilities[:, label].tolist(),
            }
            for label in likeliest
        ],
        "populations": [_population(each, thought) for each in thought.populations],
    }


def _population(population: Population, thought: Thought) -> dict[str, Any]:
    """Lay the neurons out in rows, as long in every population, on a white ground."""
    columns = math.ceil(1.3 * math.sqrt(sum(x.activity.shape[1] for x in thought.populations)))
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
