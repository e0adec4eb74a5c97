"""Differences on the robustness suites, from the results that both runs have stored."""

from collections.abc import Iterator
from statistics import fmean
from typing import Any

import numpy as np

from tide_jax.evaluation.results import ResultFile
from tide_jax.evaluation.suites import SUITES
from tide_jax.evaluation.suites.corruptions import PUBLISHED_GRID
from tide_jax.evaluation.suites.plan import SEVERITIES
from tide_jax.trained import TrainedModel

Result = dict[str, Any]

_SETTINGS = ("exit_certainty", "max_examples", "severities")
_HEADLINES = {"top1": "top-1", "retained": "share retained", "mce": "mCE"}


def robustness_differences(a: TrainedModel, b: TrainedModel) -> list[dict[str, Any]]:
    """Return a row for each measure of each suite that both were scored on in the same way."""
    results_a, results_b = _suite_results(a), _suite_results(b)
    return [
        {"suite": suite, "measure": measure, "a": x, "b": y, "difference": x - y}
        for suite in results_a
        if suite in results_b
        for measure, x, y in _measures(results_a[suite], results_b[suite])
    ]


def corruption_grids(a: TrainedModel, b: TrainedModel) -> list[dict[str, Any]]:
    """Return the top-1 of A, B and A − B as (corruption, severity), for each suite with both.

    A cell is None unless both runs were scored on as many examples of it.
    """
    results_a, results_b, grids = _suite_results(a), _suite_results(b), []
    for suite in filter(results_b.__contains__, results_a):
        shared = [
            name for name in _shared(results_a[suite], results_b[suite]) if name in PUBLISHED_GRID
        ]
        if not shared:
            continue
        names = list(dict.fromkeys(name.partition("/")[0] for name in shared))
        top1 = np.full((2, len(names), len(SEVERITIES)), np.nan)
        for name in shared:
            corruption, severity = name.split("/")
            both = [results[suite]["parts"][name]["top1"] for results in (results_a, results_b)]
            top1[:, names.index(corruption), int(severity) - 1] = both
        cells = {"a": top1[0], "b": top1[1], "difference": top1[0] - top1[1]}
        grids.append(
            {"suite": suite, "corruptions": names, "severities": list(SEVERITIES)}
            | {key: np.where(np.isnan(x), np.array(None), x).tolist() for key, x in cells.items()}
        )
    return grids


def _shared(a: Result, b: Result) -> list[str]:
    """Return the parts that both have, with as many examples."""
    sizes = {name: part["examples"] for name, part in b["parts"].items()}
    return [name for name, part in a["parts"].items() if sizes.get(name) == part["examples"]]


def _suite_results(run: TrainedModel) -> dict[str, Result]:
    """Return the results of these very weights and options, by suite and settings."""
    origin, results = ResultFile(run, "eval").origin, {}
    for result in run.workdir.read_results().values():
        suite = result.get("kind", "")
        if suite not in SUITES or result["weights"] != origin["weights"]:
            continue
        then, now = result["overrides"], origin["overrides"]
        changed = [key for key in then | now if then.get(key) != now.get(key)]
        # Only a suite without a folder of its own reads the data options.
        if all(result["suite_dir"] and key.startswith("data.") for key in changed):
            settings = [f"{k}={result[k]}" for k in _SETTINGS if result.get(k) is not None]
            results[" ".join([suite, *settings])] = result
    return results


def _measures(a: Result, b: Result) -> Iterator[tuple[str, float, float]]:
    """Average only over the parts that both have. Headlines need that to be all."""
    shared = _shared(a, b)
    if len(shared) == len(a["parts"]) == len(b["parts"]):
        for key, caption in _HEADLINES.items():
            if None not in (a.get(key), b.get(key)):
                yield caption, a[key], b[key]
    groups: dict[str, list[str]] = {}
    for name in shared:
        groups.setdefault(name.partition("/")[0], []).append(name)
    for group, names in groups.items():
        top1_a, top1_b = (fmean(r["parts"][name]["top1"] for name in names) for r in (a, b))
        yield f"top-1, {group}", top1_a, top1_b
