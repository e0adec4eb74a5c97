"""Differences on the robustness suites, from the results that both runs have stored."""

from collections.abc import Iterator
from statistics import fmean
from typing import Any

from tide_jax.evaluation.results import ResultFile
from tide_jax.evaluation.suites import SUITES
from tide_jax.run import Run

Result = dict[str, Any]

_SETTINGS = ("exit_certainty", "max_examples", "severities")
_HEADLINES = {"top1": "top-1", "retained": "share retained", "mce": "mCE"}


def robustness_differences(a: Run, b: Run) -> list[dict[str, Any]]:
    """Return a row for each measure of each suite that both were scored on in the same way."""
    results_a, results_b = _suite_results(a), _suite_results(b)
    return [
        {"suite": suite, "measure": measure, "a": x, "b": y, "difference": x - y}
        for suite in results_a
        if suite in results_b
        for measure, x, y in _measures(results_a[suite], results_b[suite])
    ]


def _suite_results(run: Run) -> dict[str, Result]:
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
    """Average only over parts that both have, with as many images. Headlines need all to be so."""
    sizes_a, sizes_b = ({name: x["examples"] for name, x in r["parts"].items()} for r in (a, b))
    if sizes_a == sizes_b:
        for key, caption in _HEADLINES.items():
            if None not in (a.get(key), b.get(key)):
                yield caption, a[key], b[key]
    groups: dict[str, list[str]] = {}
    for name, size in sizes_a.items():
        if sizes_b.get(name) == size:
            groups.setdefault(name.partition("/")[0], []).append(name)
    for group, names in groups.items():
        top1_a, top1_b = (fmean(r["parts"][name]["top1"] for name in names) for r in (a, b))
        yield f"top-1, {group}", top1_a, top1_b
