"""Plots of a circuit: its diagram, its weights, and its populations' rates."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch, FancyBboxPatch

from tide_jax.analysis.examples import sample, taking_prepared
from tide_jax.analysis.interventions import Change
from tide_jax.analysis.observing import observe, ticks_to_settle
from tide_jax.analysis.responses import mean_rates
from tide_jax.analysis.spectrum import summed_weights
from tide_jax.circuit import Neurons, Population
from tide_jax.style import EXCITATORY, INHIBITORY, INK, MUTED, count_along_x, panels, styled
from tide_jax.trained import TrainedModel

_SIGNED = LinearSegmentedColormap.from_list("signed", [INHIBITORY, "white", EXCITATORY])
_MOST_SHOWN, _MOST_ARROWS, _SAMPLED = 8, 150, 32
_AREA_WIDTH = 3.8


def shown_groups(neurons: Neurons) -> dict[str, np.ndarray]:
    """Return the neurons of each population; or of each sign, if there are too many to show."""
    if len(neurons.populations) <= _MOST_SHOWN:
        return {name: neurons.groups[name] for name in neurons.slices}
    return {name: members for name, members in neurons.signed.items() if len(members)}


@styled
def circuit_diagram(run: TrainedModel) -> Figure:
    """Draw a circuit's populations by area, and the pathways between them.

    An excitatory pathway ends in an arrow, and an inhibitory one in a bar. Its width shows the
    summed weight that a neuron receives through it. Only the 150 strongest are drawn.

    Args:
        run: A trained model with a circuit.

    Returns:
        The Matplotlib figure.
    """
    circuit = run.circuit
    totals = _totals(summed_weights(circuit), circuit.neurons)
    figure, (axes,) = panels(1, columns=1, height=4.4 if len(totals) <= _MOST_SHOWN else 8)
    areas = list(dict.fromkeys(x.area for x in circuit.populations))
    members = [[x for x in circuit.populations if x.area == area] for area in areas]
    radius = min(0.3, 2 / max(map(len, members)))
    nodes, outwards = {}, {}
    for index, (area, group) in enumerate(zip(areas, members, strict=True)):
        middle = np.array([index * _AREA_WIDTH, 0])
        if area:
            box = FancyBboxPatch(tuple(middle - 1.55), 3.1, 3.1, "round,pad=0.15", color="#f1f3f7")
            axes.add_patch(box)
            axes.text(middle[0] - 1.55, 1.45, area, weight="bold", color=MUTED)
        # Several areas lie in a row, so their populations are stacked, out of each other's way.
        first = np.pi / 2 if len(areas) > 1 else np.pi
        for place, population in enumerate(group):
            angle = first - 2 * np.pi * place / len(group)
            outwards[population.name] = way = np.array([np.cos(angle), np.sin(angle)])
            centre = middle + way * (len(group) > 1)
            nodes[population.name] = _draw_population(axes, population, centre, radius)

    populations, strongest = circuit.populations, np.abs(totals).max() or 1
    for flat in np.argsort(-np.abs(totals), None)[:_MOST_ARROWS][::-1]:
        x, y = np.unravel_index(flat, totals.shape)
        if totals[x, y]:
            target, source = populations[x], populations[y]
            width = (0.6 + 3.4 * abs(totals[x, y]) / strongest) * (radius / 0.3) ** 0.5
            ends = nodes[source.name], nodes[target.name]
            _draw_pathway(axes, *ends, source.sign, width, outwards[target.name])
    axes.set(xlim=(-1.9, _AREA_WIDTH * (len(areas) - 1) + 1.9), ylim=(-1.8, 1.8), aspect="equal")
    axes.set_axis_off()
    return figure


@styled
def connectivity(run: TrainedModel) -> Figure:
    """Draw a circuit's signed weights, their sums by population, and their eigenvalues.

    Args:
        run: A trained model with a circuit. A sheet's weights are summed over its stencil.

    Returns:
        The Matplotlib figure.
    """
    weights, neurons = summed_weights(run.circuit), run.circuit.neurons
    figure, (matrix, table, plane) = panels(3, height=3.7)
    names, parts = list(neurons.slices), neurons.slices.values()
    limit = np.quantile(np.abs(weights[weights != 0]), 0.99) if weights.any() else 1
    image = matrix.imshow(weights, _SIGNED, vmin=-limit, vmax=limit, interpolation_stage="data")
    figure.colorbar(image, ax=matrix, shrink=0.7, extend="both")
    _name_axes(matrix, "W_eff", [(x.start + x.stop - 1) / 2 for x in parts], names)

    totals = _totals(weights, neurons)
    limit = 1.6 * np.abs(totals).max() or 1
    table.imshow(totals, _SIGNED, vmin=-limit, vmax=limit)
    _name_axes(table, "Summed weight onto a neuron", range(len(names)), names)
    if len(names) <= _MOST_SHOWN:
        for part, divide in itertools.product(list(parts)[1:], (matrix.axvline, matrix.axhline)):
            divide(part.start - 0.5, color=INK, linewidth=0.6)
        for row, column in np.argwhere(totals):
            table.text(column, row, f"{totals[row, column]:.2f}", ha="center", va="center", size=8)

    eigenvalues = scipy.linalg.eigvals(weights)
    plane.scatter(eigenvalues.real, eigenvalues.imag, s=14, color=INK, alpha=0.6, linewidths=0)
    plane.axvline(1, color=MUTED, linestyle="--", linewidth=1, label="the leak, 1")
    plane.set(title="Eigenvalues of W_eff", xlabel="real part", ylabel="imaginary part")
    plane.set_aspect("equal", adjustable="datalim")
    plane.legend()
    return figure


@styled
def rates_by_population(
    run: TrainedModel, inputs: Any = None, interventions: Sequence[Change] = ()
) -> Figure:
    """Draw each population's mean rate over the ticks, and the share of it that ends active.

    Args:
        run: A trained model with a circuit.
        inputs: A batch, as `run.predict` takes it. The default is 32 test examples.
        interventions: What to silence, drive or cut.

    Returns:
        The Matplotlib figure.
    """
    neurons = run.circuit.neurons
    if inputs is None:
        run, inputs = taking_prepared(run), sample(run, run.open_task().test, _SAMPLED).inputs
    observed = observe(run, inputs, interventions, ticks_to_settle(run, inputs), answers=False)
    found, are_few = (
        mean_rates(observed, neurons)["populations"],
        len(neurons.slices) <= _MOST_SHOWN,
    )
    figure, (rates, active) = panels(2, columns=2, height=3.0)
    dashes = {sign: itertools.cycle(("-", "--", ":", "-.")) for sign in (1, -1)}
    for population in neurons.populations:
        name, colour = population.name, _colour(population.sign)
        line, dash = found[name]["rate_by_tick"], next(dashes[population.sign]) if are_few else "-"
        rates.plot(np.arange(1, len(line) + 1), line, dash, color=colour, label=name)
        active.bar(name, found[name]["active"], color=colour)
    rates.set_title("Mean rate")
    count_along_x(rates, "tick")
    active.set(title="Share of neurons that are active at the last tick", ylim=(0, 1))
    if are_few:
        rates.legend()
    else:
        active.tick_params("x", labelrotation=90, labelsize=5)
    return figure


def _totals(weights: np.ndarray, neurons: Neurons) -> np.ndarray:
    """Return the mean summed weight onto a neuron, for each (target, source) population."""
    parts = neurons.slices.values()
    return np.array([[weights[x, y].sum(1).mean() for y in parts] for x in parts])


def _colour(sign: int) -> str:
    return EXCITATORY if sign > 0 else INHIBITORY


def _name_axes(axes: Axes, title: str, places: Sequence[float], names: list[str]) -> None:
    are_few = len(names) <= _MOST_SHOWN
    axes.set_xticks(places, names, rotation=90 * (len(names) > 2), size=9 if are_few else 3)
    axes.set_yticks(places, names, size=9 if are_few else 3)
    axes.set(title=title, xlabel="from", ylabel="to")
    axes.grid(False)


def _draw_population(axes: Axes, population: Population, centre: Any, radius: float) -> Circle:
    x, y = centre
    node = Circle((x, y), radius, color=_colour(population.sign), zorder=3)
    axes.add_patch(node)
    style: dict[str, Any] = {"ha": "center", "va": "center", "color": "white", "zorder": 4}
    if radius < 0.25:
        axes.text(x, y, population.name, size=4 + 12 * radius, **style | {"color": INK})
        return node
    ends = [word for word, has in (("in", population.input), ("out", population.readout)) if has]
    size = min(10, 50 / len(population.name))
    axes.text(x, y, population.name + "\n", weight="bold", size=size, **style)
    axes.text(x, y, "\n\n" + ", ".join([str(population.size), *ends]), size=6, **style)
    return node


def _draw_pathway(
    axes: Axes, source: Circle, target: Circle, sign: int, width: float, outward: np.ndarray
) -> None:
    style: dict[str, Any] = {"color": _colour(sign), "linewidth": width, "zorder": 2}
    style["arrowstyle"] = "-|>" if sign > 0 else "|-|,widthA=0,widthB=0.4"
    style["mutation_scale"] = 45 * source.radius
    ends, bend = [np.array(source.center), np.array(target.center)], 0.18
    if source is target:
        across, bend = np.array([-outward[1], outward[0]]), 1.5
        ends = [ends[0] + source.radius * (0.9 * outward + side * across) for side in (-0.55, 0.55)]
    else:
        style |= {"patchA": source, "patchB": target, "shrinkB": 4}
    axes.add_patch(FancyArrowPatch(*map(tuple, ends), connectionstyle=f"arc3,rad={bend}", **style))
