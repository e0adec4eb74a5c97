"""A sweep's scores, for each run and for each arm."""

import statistics
from collections.abc import Sequence
from typing import Any

from tide_jax.experiments.sweep.trials import Trial
from tide_jax.workdir.metrics import training_times

MEASURES = ("best", "final", "final_last_tick", "final_ratio", "train_seconds", "step_seconds")


def summarise(trials: Sequence[Trial]) -> dict[str, list[dict[str, Any]]]:
    """Return "runs", and "arms" with the mean and the sample deviation over their finished runs."""
    runs = [_run_row(trial) for trial in trials]
    names = dict.fromkeys(run["arm"] for run in runs)
    arms = [_arm_row(name, [run for run in runs if run["arm"] == name]) for name in names]
    return {"arms": arms, "runs": runs}


def _run_row(trial: Trial) -> dict[str, Any]:
    outcome = trial.outcome()
    row: dict[str, Any] = {
        "index": trial.index,
        "arm": trial.arm,
        "seed": trial.config.seed,
        "status": trial.status(),
        **dict.fromkeys(MEASURES),
        "workdir": str(trial.workdir.path),
        "error": outcome.get("error"),
    }
    if scores := outcome.get("scores"):
        metrics = trial.workdir.read_metrics()
        row["best"] = max((r["eval/top1"] for r in metrics if "eval/top1" in r), default=None)
        row["final"], row["final_last_tick"] = scores["top1"], scores["top1_last"]
        row["final_ratio"] = metrics[-1].get("stability/ratio") if metrics else None
        row |= training_times(metrics)
    return row


def _arm_row(name: str, runs: list[dict[str, Any]]) -> dict[str, Any]:
    statuses = [run["status"] for run in runs]
    row: dict[str, Any] = {
        "arm": name,
        "runs": len(runs),
        "done": statuses.count("done"),
        "failed": statuses.count("failed"),
    }
    for measure in MEASURES:
        values = [run[measure] for run in runs if run[measure] is not None]
        row[f"{measure}_mean"] = statistics.mean(values) if values else None
        row[f"{measure}_std"] = statistics.stdev(values) if len(values) > 1 else None
    scored = [run for run in runs if run["best"] is not None]
    best = max(scored, key=lambda run: run["best"], default={})
    return row | {
        "best_seed": best.get("seed"),
        **{f"best_seed_{measure}": best.get(measure) for measure in ("best", "final")},
    }
