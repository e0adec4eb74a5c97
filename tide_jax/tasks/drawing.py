"""How an example is drawn, unless its task has a way of its own."""

from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from tide_jax.data import UNGRADED, Spec
from tide_jax.tasks.canvas import INK, RIGHT, SIDE, WRONG

_MARGIN, _CAPTION, _STRIP = 8, 26, 36
_GAP = "#b8bcc4"


class Moment(NamedTuple):
    """One example at one tick.

    Attributes:
        input: The prepared input, not normalised; with its tick axis, if it has one.
        labels: Its labels, likewise, or None if they are not known.
        tick: Counted from 0.
        probabilities: What the model says at this tick, ([output], class); None if not of classes.
        saliency: The mean attention of its heads, (rows, columns), with one row for a sequence.
            None for a model without attention.
        answers: What the model answers at this tick, ([output],).
    """

    input: np.ndarray
    labels: np.ndarray | None
    tick: int
    probabilities: Any
    saliency: np.ndarray | None
    answers: Any = None


def draw(info: Spec, moment: Moment) -> Image.Image:
    """Draw a picture under its attention, and any other input above its attention and answers."""
    labels = moment.labels
    labels = labels[moment.tick] if info.labels_per_tick and labels is not None else labels
    answers = moment.answers if moment.probabilities is None else moment.probabilities.argmax(-1)
    if len(info.output_shape) == 2:
        return _by_pixel(info, picture_of(info, moment.input, moment.tick), answers, labels)
    if info.kind == "images":
        image = picture_of(info, moment.input, moment.tick)
        return overlay(image, moment.saliency, SIDE)
    strips = {}
    if moment.saliency is not None and not info.input_per_tick:
        level = moment.saliency.reshape(1, -1) / (moment.saliency.max() or 1)
        strips["attention"] = _coloured("inferno", level)
    if info.outputs:
        strips |= _answer_pictures(info, answers[None], None if labels is None else labels[None])
    room = SIDE - _MARGIN - _CAPTION - len(strips) * (_CAPTION + _STRIP)
    canvas = Image.new("RGB", (SIDE, SIDE), "white")
    caption = "input, by tick" if info.input_per_tick else "input"
    top = _paste(canvas, 0, caption, picture_of(info, moment.input), room)
    if info.input_per_tick:
        x = _MARGIN + (SIDE - 2 * _MARGIN) * (moment.tick + 0.5) / len(moment.input)
        ImageDraw.Draw(canvas).line([(x, _CAPTION), (x, top)], INK, 2)
    for caption, strip in strips.items():
        top = _paste(canvas, top, caption, strip, _STRIP)
    return canvas


def picture_of(info: Spec, prepared: np.ndarray, tick: int = 0) -> Image.Image:
    """Return an input with a pixel for each value. Sequences and ticks run from left to right."""
    if info.kind == "images":
        pixels = prepared[tick] if info.input_per_tick else prepared
        if pixels.dtype != np.uint8:  # One scale for the set: 2.5 deviations each way.
            pixels = (
                (127.5 + 51 * np.nan_to_num(info.normalise(pixels))).clip(0, 255).astype(np.uint8)
            )
        return Image.fromarray(pixels[..., :3] if pixels.shape[-1] >= 3 else pixels[..., 0])
    columns = info.normalise(prepared).reshape(len(prepared), -1).T
    if info.kind == "tokens":
        return _class_colours(
            np.where(columns < 0, np.nan, columns), getattr(info, "vocabulary", 0)
        )
    return _coloured("RdBu_r", 0.5 + columns / 6)


def _by_pixel(
    info: Spec, picture: Image.Image, answers: np.ndarray, labels: np.ndarray | None
) -> Image.Image:
    """Draw an input beside the answer at each of its pixels."""
    canvas, half = Image.new("RGB", (SIDE, SIDE), "white"), SIDE // 2
    parts = {"input": picture} | _answer_pictures(info, answers, labels)
    for place, (caption, part) in enumerate(parts.items()):
        panel = Image.new("RGB", (half, half), "white")
        _paste(panel, 0, caption, part, half - _CAPTION - _MARGIN)
        canvas.paste(panel, (place % 2 * half, place // 2 * half))
    return canvas


def _answer_pictures(
    info: Spec, answers: np.ndarray, labels: np.ndarray | None
) -> dict[str, Image.Image]:
    """Return (rows, columns) of answers as a picture, with another that sets the labels by them."""
    if info.class_names:
        marks = {} if labels is None else {"right or wrong": _marks(answers, labels)}
        return {"answers": _class_colours(answers, len(info.class_names))} | marks
    shown = {"answers": answers} | ({} if labels is None else {"labels": labels})
    both = np.ma.masked_invalid(list(shown.values()))
    level = (both - both.min()) / (np.ma.ptp(both) or 1)
    return {
        name: _coloured("viridis", x.filled(np.nan)) for name, x in zip(shown, level, strict=True)
    }


def heat(saliency: np.ndarray) -> Image.Image:
    """Return a pixel a token, to lay over a picture: dark where the attention is not."""
    level = (saliency / (saliency.max() or 1)) ** 0.7
    return _coloured("inferno", 0.9 * level, 0.5 + 0.35 * level)


def overlay(image: Image.Image, saliency: np.ndarray | None, size: int) -> Image.Image:
    """Return a picture under its saliency, `size` pixels a side."""
    image = image.convert("RGBA").resize((size, size), Image.Resampling.NEAREST)
    if saliency is not None:
        image.alpha_composite(heat(saliency).resize((size, size), Image.Resampling.BICUBIC))
    return image.convert("RGB")


def _coloured(colour_map: str, level: np.ndarray, alpha: np.ndarray | float = 1) -> Image.Image:
    from matplotlib import colormaps  # Training and prediction do without it.

    return Image.fromarray(colormaps[colour_map].with_extremes(bad=_GAP)(level, alpha, bytes=True))


def _class_colours(ids: np.ndarray, count: int) -> Image.Image:
    return _coloured("YlGnBu", 0.1 + 0.8 * ids / max(count - 1, 1))


def _marks(answers: np.ndarray, labels: np.ndarray) -> Image.Image:
    colours = np.where((answers == labels)[..., None], RIGHT, WRONG)
    colours[labels == UNGRADED] = 230
    return Image.fromarray(colours.astype(np.uint8))


def _paste(canvas: Image.Image, top: int, caption: str, cells: Image.Image, height: int) -> int:
    """Put a captioned strip on the canvas, and return where it ends."""
    ImageDraw.Draw(canvas).text((_MARGIN, top + 1), caption, INK, ImageFont.load_default(20))
    strip = cells.resize((canvas.width - 2 * _MARGIN, height), Image.Resampling.NEAREST)
    canvas.paste(strip, (_MARGIN, top + _CAPTION))
    return top + _CAPTION + height
