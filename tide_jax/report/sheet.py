"""The report's sections on a sheet: its activity spreading, and its scores on larger inputs."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from PIL import Image

from tide_jax.analysis.sizes import Growth, scores_by_size
from tide_jax.data import PlaceSpec
from tide_jax.data.route_spec import goals_of, walls_of
from tide_jax.evaluation.sizes import size_table
from tide_jax.ops.tuning import for_these_devices
from tide_jax.report.page import Section, Table
from tide_jax.rollout import Tick, rollout
from tide_jax.runtime.devices import jit
from tide_jax.style import draw_accuracy, panels, styled
from tide_jax.targets import Classes, Moves
from tide_jax.targets.grading import Summary
from tide_jax.tasks.maze_pictures import ROUTE_COLOUR
from tide_jax.tasks.mazes import START
from tide_jax.tasks.routes import follow
from tide_jax.trained import TrainedModel

_FRAMES = 80
_SHOWN = 6
_FILM_SIDE = 320
_MOVE_COLOURS = np.array(
    [(250, 185, 140), (165, 220, 170), (205, 180, 230), (245, 225, 130), (254, 254, 254)]
)


class Film(NamedTuple):
    """One example, from its first ticks until it has settled. Maps are (frame, row, column).

    Attributes:
        picture: The example as RGB, if it is a picture of bytes.
        ticks: The tick of each frame.
        answers: Values; or for classes, the probability of any class but the first; for
            routes, the moves.
        excitatory: How much the E rates of each place changed in that tick, as a mean.
        inhibitory: The same for the I rates.
        are_moves: Whether the answers are moves.
    """

    picture: np.ndarray | None
    ticks: np.ndarray
    answers: np.ndarray
    excitatory: np.ndarray
    inhibitory: np.ndarray
    are_moves: bool = False


def film(run: TrainedModel, example: np.ndarray) -> Film:
    """Run a sheet on one input, of any size, and keep frames at even intervals."""
    model, info, neurons = run.model, run.info, run.circuit.neurons
    last = int(run.predict([example]).tick[0])
    last = max(last - model.config.sheet.patience // 2, min(last, _FRAMES))
    ticks = np.unique(np.linspace(1, last, _FRAMES).round().astype(int))

    @jit
    def frames(inputs: jax.Array) -> Any:
        def frame(context: Any, state: Any, tick: Tick) -> Any:
            def leap(state: Any, ticks: Any) -> Any:
                return model.apply(run.variables, context, state, ticks, method="leap")

            before = jax.lax.cond(tick.given > 0, lambda: leap(state, tick.given)[0], lambda: state)
            state, logits = leap(before, 1)
            logits = info.target.as_logits(logits.reshape(*state.rates.shape[1:3], -1))
            is_classes = isinstance(info.target, Classes)
            answers = (
                1 - jax.nn.softmax(logits)[..., 0] if is_classes else info.target.answer(logits)
            )
            changes = neurons.by_sign(abs(state.rates - before.rates)[0])
            return state, (answers, *(x.sum(-1) / max(x.shape[-1], 1) for x in changes))

        context, rest = model.apply(run.variables, info.normalise(inputs), method="start")
        skipped = np.diff(ticks, prepend=0) - 1
        return rollout(frame, context, rest, len(ticks), given=skipped).outputs

    prepared = np.asarray(info.as_examples([example])[0], info.input_dtype)
    with for_these_devices():
        maps = list(jax.device_get(frames(prepared[None])))
    spec = PlaceSpec.of(info).sized(*prepared.shape[: len(info.output_shape)])
    known = spec.known(prepared[None]).reshape(maps[0].shape[1:])
    maps[0] = np.where(known, spec.known_class, maps[0])
    picture = np.broadcast_to(prepared, (*prepared.shape[:2], 3)) if spec.pixel_bytes else None
    return Film(picture, ticks, maps[0], maps[1], maps[2], isinstance(info.target, Moves))


def spreading(shot: Film) -> Section:
    """The answer and the activity of one example, tick by tick."""
    text = (
        "One example on its way to settling. The red and blue views show how much each place's "
        "rates change in a tick, so they light up where the sheet is still at work. Each "
        "population has its own scale."
    )
    if shot.are_moves:
        text += (
            " A pixel's colour is its move: orange for up, green for down, purple for left and "
            "yellow for right. Plain code follows the moves from the red start, "
            "along the blue line."
        )
    moving = gif(shot) if shot.answers.shape[1] > 1 else None
    return Section("Thinking", text, {"thinking": _filmstrip(shot)}, film=moving)


def larger(run: TrainedModel) -> list[Section]:
    """The scores on generated examples of growing size, for the tasks that can make them."""
    if not (growth := scores_by_size(run)):
        return []
    rows = [
        (
            x.size,
            len(x.ticks_run),
            f"{x.exact[-1]:.1%}",
            f"{x.settled:.0%}",
            f"{x.ticks_run.mean():,.0f}",
        )
        for x in growth
    ]
    headers = (growth[0].unit.capitalize(), "Examples", "Wholly right", "Settled", "Mean ticks")
    text = "Test examples of growing size, each run until it has settled. Bands are 95% intervals."
    return [Section("Larger inputs", text, {"sizes": _by_size(growth)}, [Table(headers, rows)])]


def sizes(summary: Summary) -> list[Section]:
    """The test set's scores by the size of its examples, if they have several."""
    if "by_size" not in summary:
        return []
    headers, *rows = size_table(summary)
    return [Section("Sizes", "The test set's scores by size.", tables=[Table(headers, rows)])]


def gif(shot: Film) -> bytes:
    """Return a film of the answer, with the E and the I activity beside it."""
    views = _views(shot)
    scale = max(_FILM_SIDE // views.shape[3], 1)
    is_row = views.shape[2] == 1
    views = views.repeat(scale, 3).repeat(40 if is_row else scale, 2)
    gaps = [(0, 0), (0, 0), (4, 4), (4, 4), (0, 0)]
    joined = np.concatenate(list(np.pad(views, gaps, constant_values=255)), 1 if is_row else 2)
    palette = Image.fromarray(np.concatenate(joined[:: max(len(joined) // 8, 1)])).quantize(
        32, Image.Quantize.MAXCOVERAGE
    )
    first, *rest = (
        Image.fromarray(x).quantize(palette=palette, dither=Image.Dither.NONE) for x in joined
    )
    durations = [80] * len(rest) + [2000]
    first.save(
        file := io.BytesIO(), "gif", save_all=True, append_images=rest, duration=durations, loop=0
    )
    return file.getvalue()


def _views(shot: Film) -> np.ndarray:
    """Return the answer, E and I as pictures, (view, frame, row, column, 3)."""

    def tinted(level: np.ndarray, ground: Any, colour: Sequence[int]) -> np.ndarray:
        return (ground + level.clip(0, 1)[..., None] * (np.array(colour) - ground)).astype(np.uint8)

    level = (shot.answers - shot.answers.min()) / (np.ptp(shot.answers) or 1)
    if shot.picture is None:
        ground, answers = np.full(3, 245.0), colormaps["viridis"](level, bytes=True)[..., :3]
    else:
        ground = 205 + 0.18 * shot.picture.mean(-1, keepdims=True)
        is_grey = (
            np.ptp(shot.picture, axis=-1) < 128
        )  # Strong colours, such as marks, show through.
        answers = tinted(level * np.where(is_grey, 1, 0.25), 40 + shot.picture * 0.84, ROUTE_COLOUR)
    if shot.are_moves:
        answers = np.stack([_with_moves(shot.picture, moves) for moves in shot.answers])
    changes = (shot.excitatory, (200, 30, 40)), (shot.inhibitory, (20, 60, 170))
    tops = [np.median(x.max((1, 2))) or 1 for x, _ in changes]
    active = [
        tinted(np.sqrt(x / top), ground, y) for (x, y), top in zip(changes, tops, strict=True)
    ]
    return np.stack([answers, *active])


def _with_moves(picture: Any, moves: np.ndarray) -> np.ndarray:
    """Colour a map by its moves, and draw the route if they lead from its start to its goal."""
    drawn = np.where(walls_of(picture)[..., None], 40, _MOVE_COLOURS[moves])
    for start in np.argwhere((picture == START).all(-1))[:1]:
        if goals_of(picture[(route := follow(moves, start))[-1]]):
            drawn[tuple(np.transpose(route))] = ROUTE_COLOUR
    is_mark = np.ptp(picture, axis=-1, keepdims=True) >= 128
    return np.where(is_mark, picture, drawn).astype(np.uint8)


@styled
def _filmstrip(shot: Film) -> Figure:
    views, titles = _views(shot), ("Answer", "Change in E", "Change in I")
    if views.shape[2] == 1:  # A sequence: all its ticks fit in one picture.
        figure, all_axes = panels(3)
        for axes, view, title in zip(all_axes, views, titles, strict=True):
            extent = (0, view.shape[2], shot.ticks[-1], 0)
            axes.imshow(view[:, 0], aspect="auto", extent=extent, interpolation="none")
            axes.set(title=title, xlabel="step", ylabel="tick")
            axes.grid(False)
        return figure
    figure, all_axes = panels(3 * _SHOWN, _SHOWN, height=1.9)
    frames = (np.linspace(0.1, 1, _SHOWN) ** 2 * (len(shot.ticks) - 1)).round().astype(int)
    for axes, (row, column) in zip(all_axes, np.ndindex(3, _SHOWN), strict=True):
        axes.imshow(views[row, frames[column]], interpolation="none")
        axes.set(xticks=[], yticks=[], ylabel=titles[row] * (not column))
        axes.set_title(f"Tick {shot.ticks[frames[column]]:,}" * (not row))
        axes.spines[:].set_visible(False)
    return figure


@styled
def _by_size(growth: Sequence[Growth]) -> Figure:
    figure, (scores, used) = panels(2, columns=2, height=3.2)
    for x in growth:
        draw_accuracy(scores, x.ticks, x.exact, len(x.ticks_run), label=str(x.size))
        used.plot([x.size] * len(x.ticks_run), x.ticks_run, "_", alpha=0.5)
    scores.set(title="Wholly right", xlabel="tick", xscale="log")
    scores.legend(title=growth[0].unit, loc="center left", bbox_to_anchor=(1, 0.5))
    sizes = [x.size for x in growth]
    used.plot(sizes, [x.ticks_run.mean() for x in growth], ".-", color="black", label="mean")
    used.set(title="Ticks used", xlabel=growth[0].unit, xscale="log", yscale="log")
    used.set_xticks(sizes, map(str, sizes))
    for axis in (scores.xaxis, used.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_major_formatter("{x:,.0f}")
    for axes in (scores, used):
        axes.minorticks_off()
    used.legend()
    return figure
