"""The measures in words, for the terminal and the page."""

from collections.abc import Iterator, Mapping
from typing import Any

from tide_jax.targets import Score

Row = tuple[str, str, str]
HEADERS = ("Measure", "Value", "Reading")

_LDS = {
    "certified": "certified: below 1",
    "undecided": "not certified: the test needs less than 1",
    "ruled out": "not certified, and not LDS: a population alone runs away",
}
_FROM_REST = {
    "settles": "reaches a steady state",
    "diverges": "the rates grow a millionfold",
    "unsettled": "oscillates, or changes very slowly",
}
_OUTCOMES = {
    "rate_e": ("Last mean E rate", ".4f"),
    "rate_i": ("Last mean I rate", ".4f"),
    "active_e": ("Active E", ".1%"),
    "active_i": ("Active I", ".1%"),
}


def findings(analysis: Mapping[str, Any]) -> dict[str, list[Row]]:
    """Return the rows of what `analyze` found, under titles."""
    groups = {
        "Weights": list(_weights(analysis)) if "lds" in analysis else [],
        "Bare circuit, under the examples' mean last input": (
            list(_circuit(analysis["circuit"])) if "circuit" in analysis else []
        ),
        "Whole network": list(_network(analysis)),
    }
    return {title: rows for title, rows in groups.items() if rows}


def outcomes(experiment: Mapping[str, Any]) -> list[Row]:
    """Return each measure of an experiment: its name, and its value before and after."""
    before, after = experiment["before"], experiment["after"]
    score, is_classes = Score.of(experiment), "score" not in experiment
    title, style = score.heading, ".1%" if is_classes else score.form
    scores = {score.key: (title, style), f"{score.key}_last": (f"{title} at the last tick", style)}
    rows = [
        (title, format(before[name], style), format(after[name], style))
        for name, (title, style) in (scores | _OUTCOMES).items()
        if name in before
    ]
    if is_classes:
        return [*rows, ("Answers changed", "", f"{experiment['changed']:.1%}")]
    return [*rows, ("Change of the answers, root mean square", "", f"{experiment['changed']:.4g}")]


def choices(before: Mapping[str, Any], after: Mapping[str, Any], last: str) -> dict[str, list[Row]]:
    """Return the curves of two behaviours' summaries. `last` names the last of the choices."""
    titles = {
        "psychometric": (f"Chooses {last}", ".1%"),
        "chronometric": ("Correct choices", ".1%"),
        "response_ticks": ("Ticks to respond", ".1f"),
    }
    return {
        f"{title}, by {before[name]['condition']}": _by_level(before[name], after[name], style)
        for name, (title, style) in titles.items()
        if name in before
    }


def _by_level(before: Mapping[str, Any], after: Mapping[str, Any], style: str) -> list[Row]:
    """A level at which no choice was made has no response time."""
    was, now = (
        {level: format(mean, style) for level, mean in zip(x["levels"], x["mean"], strict=True)}
        for x in (before, after)
    )
    return [(f"{x:g}", was.get(x, "none"), now.get(x, "none")) for x in sorted(was | now)]


def _weights(analysis: Mapping[str, Any]) -> Iterator[Row]:
    for name, perron in analysis["perron"].items():
        stable = "stable" if perron["stable_alone"] else "unstable"
        reading = f"bound {perron['bound']:g}; {name[0].upper()} alone is {stable}"
        yield f"Perron value of W_{name.upper()}", f"{perron['value']:.3f}", reading
    for name, value in analysis["sigma_max"].items():
        yield f"σ_max of W_{name.upper()}", f"{value:.3f}", ""
    yield (
        "LDS test, λ_max",
        f"{analysis['lds']['lambda_max']:.3f}",
        _LDS[analysis["lds"]["verdict"]],
    )
    if (gain := analysis["lateral_gain"]) is not None:
        reading = "the rounds converge" if gain < 1 else "the rounds need not converge"
        yield "Lateral loop's gain", f"{gain:.3f}", reading


def _circuit(circuit: Mapping[str, Any]) -> Iterator[Row]:
    yield "From rest", circuit["from_rest"], _FROM_REST[circuit["from_rest"]]
    if not (point := circuit["fixed_point"]):
        yield "Fixed point", "none found", "so no Jacobian, Schur bound, Nash residual or ISN test"
        return
    active = f"{point['active_e']:.0%} of E and {point['active_i']:.0%} of I are active"
    yield "Fixed point", "stable" if point["stable"] else "unstable", active
    yield "Jacobian, largest real part", f"{point['jacobian_abscissa']:.4f}", "stable below 0"
    if (bound := point["schur_bound"]) is None:
        yield "Schur bound on Δt", "none", "no step size is stable"
    else:
        radius = f"an Euler step has spectral radius {point['euler_radius']:.4f}"
        yield "Schur bound on Δt", f"{bound:.3f}", radius
    nash = "a Nash equilibrium" if point["nash_equilibrium"] else "stationary; some W_ii ≥ 1"
    yield "Nash residual", f"{point['nash_residual']:.1e}", nash
    if isn := point["isn"]:
        alone = "unstable" if isn["e_unstable"] else "stable"
        yield _isn(isn, f"; the active E alone are {alone}")
    else:
        yield "ISN test, ΔI / drive", "none", "it needs a stable fixed point"


def _network(analysis: Mapping[str, Any]) -> Iterator[Row]:
    if activity := analysis.get("activity"):
        active = f"{activity['active_e']:.0%} of E and {activity['active_i']:.0%} of I are active"
        yield "E/I ratio ρ", f"{activity['ratio']:.3f}", active
    if isn := analysis.get("isn"):
        yield _isn(isn, f"; I falls for {isn['paradoxical_share']:.0%} of the examples")
    if lyapunov := analysis.get("lyapunov"):
        each, ticks = lyapunov["by_image"], len(lyapunov["growth_by_tick"])
        reading = (
            f"a tick, over {ticks}; {min(each):+.3f} to {max(each):+.3f} on {len(each)} examples"
        )
        yield "Lyapunov exponent", f"{lyapunov['exponent']:+.3f}", reading


def _isn(isn: Mapping[str, Any], detail: str) -> Row:
    verdict = "paradoxical" if isn["paradoxical"] else "not paradoxical"
    return "ISN test, ΔI / drive", f"{isn['response']:+.3f}", verdict + detail
