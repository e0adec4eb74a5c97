"""A sweep's scores, for each run and for each arm."""

import statistics
from collections.abc import Sequence
from typing import Any

from tide_jax.errors import TideError
from tide_jax.experiments.sweep.trials import Trial
from tide_jax.targets.grading import TOP1, Score
from tide_jax.workdir.metrics import training_times

MEASURES = ("best", "final", "final_last_tick", "final_ratio", "train_seconds", "step_seconds")


def summarise(trials: Sequence[Trial]) -> dict[str, Any]:
    """Return "runs", and "arms" with the mean and the sample deviation over their finished runs.

    Unless the measures are of top-1, "score" says what they are of.
    """
    runs = [_run_row(trial) for trial in trials]
    names = dict.fromkeys(run["arm"] for run in runs)
    scores = {Score.of(x) for trial in trials if (x := trial.outcome().get("scores"))} or {TOP1}
    if len(scores) > 1:
        titles = " and ".join(sorted(score.title for score in scores))
        raise TideError(f"The runs are scored by {titles}, which share no table. Sweep each alone.")
    (score,) = scores
    arms = [_arm_row(name, [run for run in runs if run["arm"] == name], score) for name in names]
    return {"arms": arms, "runs": runs} | ({} if score == TOP1 else {"score": score._asdict()})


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
        score = Score.of(scores)
        logged = [x for r in metrics if (x := r.get(f"eval/{score.key}")) is not None]
        row["best"] = max(logged, key=score.merit, default=None)
        row["final"], row["final_last_tick"] = scores[score.key], scores[f"{score.key}_last"]
        row["final_ratio"] = metrics[-1].get("stability/ratio") if metrics else None
        row |= training_times(metrics)
    return row


def _arm_row(name: str, runs: list[dict[str, Any]], score: Score) -> dict[str, Any]:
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
    best = max(scored, key=lambda run: score.merit(run["best"]), default={})
    return row | {
        "best_seed": best.get("seed"),
        **{f"best_seed_{measure}": best.get(measure) for measure in ("best", "final")},
    }
