"""Attention over the ticks, as a strip of stills and as a GIF."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from PIL import Image, ImageDraw, ImageFont

from tide_jax.report.traces import Trace
from tide_jax.style import INK, Plot, count_along_x, short_name, styled
from tide_jax.tasks.drawing import SIDE, overlay

_STILLS, _STRIP_IMAGES = 5, 4
_TILE, _CAPTION, _TILES_ACROSS = 168, 22, 4
_FRAME_MS, _LAST_FRAME_MS = 250, 1500


@styled
def filmstrip(traces: Sequence[Trace]) -> Figure:
    """Draw a row for each of four examples: attention and answer at a few ticks, and activity."""
    traces = traces[:_STRIP_IMAGES]
    spread = np.linspace if traces[0].has_labels_by_tick else np.geomspace  # Most changes early.
    ticks = np.unique(spread(1, len(traces[0].certainty), _STILLS).round().astype(int)) - 1
    figure = Plot((11, 0.5 + 1.6 * len(traces)), layout=ConstrainedLayoutEngine(wspace=0, hspace=0))
    widths = [1] * (1 + len(ticks)) + [1.7]
    grid = figure.subplots(len(traces), len(widths), squeeze=False, width_ratios=widths)
    for (first, *stills, raster), trace in zip(grid, traces, strict=True):
        _still(first, overlay(trace.image, None, _TILE), short_name(trace.caption))
        for axes, tick in zip(stills, ticks, strict=True):
            _still(
                axes,
                trace.overlay(tick, SIDE if trace.frames else _TILE),
                trace.says(tick, 14),
            )
        _raster(raster, trace)
    titles = ["Input", *(f"Tick {tick + 1}" for tick in ticks), "Activity"]
    for axes, title in zip(grid[0], titles, strict=True):
        axes.set_title(title)
    grid[-1, -1].set_xlabel("tick")
    return figure


def attention_gif(traces: Sequence[Trace]) -> bytes:
    """Return a looping GIF with a frame for each tick and a tile for each example."""
    font = ImageFont.truetype(str(font_manager.findfont("DejaVu Sans")), 12)
    across, height = min(len(traces), _TILES_ACROSS), _TILE + _CAPTION
    size = (across * _TILE, _CAPTION + -(-len(traces) // across) * height)
    ticks, frames = len(traces[0].certainty), []
    for tick in range(ticks):
        frames.append(frame := Image.new("RGB", size, INK))
        pen = ImageDraw.Draw(frame)
        pen.text((6, 4), f"Tick {tick + 1} of {ticks}", font=font)
        for index, trace in enumerate(traces):
            x, y = index % across * _TILE, _CAPTION + index // across * height
            frame.paste(trace.overlay(tick, _TILE - 4), (x + 2, y))
            pen.text((x + 6, y + _TILE), trace.says(tick, 17), font=font)
    file, durations = io.BytesIO(), [_FRAME_MS] * (ticks - 1) + [_LAST_FRAME_MS]
    frames[0].save(file, "gif", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    return file.getvalue()


def _still(axes: Axes, image: Image.Image, caption: str) -> None:
    # A drawing is larger than its place, and its captions need smoothing to stay legible.
    axes.imshow(np.asarray(image), interpolation="none" if image.width <= _TILE else "antialiased")
    axes.set(xticks=[], yticks=[], xlabel=caption, frame_on=False)


def _raster(axes: Axes, trace: Trace) -> None:
    if not trace.populations:
        axes.set_axis_off()
        return
    shades = np.concatenate([each.shades() for each in trace.populations], 1).swapaxes(0, 1)
    extent = (0.5, shades.shape[1] + 0.5, len(shades), 0)
    axes.imshow(shades, aspect="auto", extent=extent, interpolation="nearest")
    sizes = np.array([each.activity.shape[1] for each in trace.populations])
    axes.set_yticks(sizes.cumsum() - sizes / 2, [each.title[0] for each in trace.populations])
    axes.grid(False)
    count_along_x(axes, "")
