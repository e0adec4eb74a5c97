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
    "does not apply": "no certificate: the test is of the standard step at one site",
}
_FROM_REST = {
    "settles": "reaches a steady state",
    "diverges": "the rates grow a millionfold",
    "unsettled": "oscillates, or changes very slowly",
}
_OUTCOMES = {"rate": ("Last mean {} rate", ".4f"), "active": ("Active {}", ".1%")}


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
    scores["exact"] = ("Wholly right", ".1%")
    rows = [
        (title, format(before[name], style), format(after[name], style))
        for name, (title, style) in scores.items()
        if name in before
    ]
    rows += [
        (
            title.format(name),
            format(was[key], style),
            format(after["populations"][name][key], style),
        )
        for key, (title, style) in _OUTCOMES.items()
        for name, was in before["populations"].items()
    ]
    if is_classes:
        return [*rows, ("Answers changed", "", f"{experiment['changed']:.1%}")]
    return [*rows, ("Change of the answers, root mean square", "", f"{experiment['changed']:.4g}")]


def choices(before: Mapping[str, Any], after: Mapping[str, Any], last: str) -> dict[str, list[Row]]:
    """Return the curves of two behaviours' summaries. `last` names the last of the choices."""
    is_accuracy = before.get("psychometric", {}).get("measure") == "accuracy"
    titles = {
        "psychometric": ("Correct choices" if is_accuracy else f"Chooses {last}", ".1%"),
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
    pathways = analysis["pathways"]
    titles = {
        key: f"W_{x}{y}" if len(key) == 2 else f"{y} to {x}" for key, (x, y) in pathways.items()
    }
    for key, perron in analysis["perron"].items():
        stable = "stable" if perron["stable_alone"] else "unstable"
        reading = f"bound {perron['bound']:g}; {pathways[key][0]} alone is {stable}"
        yield f"Perron value of {titles[key]}", f"{perron['value']:.3f}", reading
    for key, value in analysis["sigma_max"].items():
        yield f"σ_max of {titles[key]}", f"{value:.3f}", ""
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
    yield "Fixed point", "stable" if point["stable"] else "unstable", _active(point["active"])
    yield "Jacobian, largest real part", f"{point['jacobian_abscissa']:.4f}", "stable below 0"
    if (bound := point["schur_bound"]) is None:
        yield "Schur bound on Δt", "none", "no step size is stable"
    else:
        radius = f"an Euler step has spectral radius {point['euler_radius']:.4f}"
        yield "Schur bound on Δt", f"{bound:.3f}", radius
    if point["nash_equilibrium"] is not None:
        nash = "a Nash equilibrium" if point["nash_equilibrium"] else "stationary; some W_ii ≥ 1"
        yield "Nash residual", f"{point['nash_residual']:.1e}", nash
    if isn := point["isn"]:
        alone = "unstable" if isn["e_unstable"] else "stable"
        yield _isn(isn, f"; the active E alone are {alone}")
    else:
        yield "ISN test, ΔI / drive", "none", "it needs a stable fixed point, and both signs"


def _network(analysis: Mapping[str, Any]) -> Iterator[Row]:
    if "ratio" in (activity := analysis.get("activity", {})):
        active = _active({name: x["active"] for name, x in activity["populations"].items()})
        yield "E/I ratio ρ", f"{activity['ratio']:.3f}", active
    tests = [("I", analysis["isn"])] if "isn" in analysis else []
    for name, isn in [*tests, *analysis.get("isn_by_population", {}).items()]:
        detail = f"; {name} falls for {isn['paradoxical_share']:.0%} of the examples"
        if not isn["steady"]:
            detail += f"; no steady state in {1 - isn['steady_share']:.0%}, so a late mean"
        yield _isn(isn, detail, name)
    if lyapunov := analysis.get("lyapunov"):
        each, ticks = lyapunov["by_image"], len(lyapunov["growth_by_tick"])
        reading = (
            f"a tick, over {ticks}; {min(each):+.3f} to {max(each):+.3f} on {len(each)} examples"
        )
        yield "Lyapunov exponent", f"{lyapunov['exponent']:+.3f}", reading


def _active(shares: Mapping[str, float]) -> str:
    *others, last = (f"{share:.0%} of {name}" for name, share in shares.items())
    return f"{', '.join(others)}{' and ' * bool(others)}{last} are active"


def _isn(isn: Mapping[str, Any], detail: str, name: str = "I") -> Row:
    verdict = "paradoxical" if isn["paradoxical"] else "not paradoxical"
    return f"ISN test, Δ{name} / drive", f"{isn['response']:+.3f}", verdict + detail
