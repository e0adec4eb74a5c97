"""The 15 corruptions, applied to a run's own test set."""

from statistics import fmean

from tide_jax.errors import TideError
from tide_jax.evaluation.suites.perturbations import CORRUPTIONS, PUBLISHED, Corruption
from tide_jax.evaluation.suites.plan import (
    SEVERITIES,
    Part,
    PartScores,
    Plan,
    Request,
    Result,
    pictures_of,
    share,
)
from tide_jax.trained import TrainedModel

GRID = tuple(f"{name}/{severity}" for name in CORRUPTIONS for severity in SEVERITIES)
PUBLISHED_GRID = tuple(f"{name}/{severity}" for name in PUBLISHED for severity in SEVERITIES)


def plan(run: TrainedModel, request: Request) -> Plan:
    """Score the clean test set, then each corruption at each severity."""
    info = pictures_of(run)
    if request.directory:
        raise TideError(
            "--suite=corruptions uses the run's own test set, not --suite-dir. "
            "Drop it, or use --config.data.dir."
        )
    corruptions = {
        f"{name}/{severity}": Corruption(name, severity)
        for name in request.choose_corruptions(CORRUPTIONS)
        for severity in request.choose_severities()
    }
    source = run.open_task().test
    transforms = {"clean": None, **corruptions}
    parts = {name: Part(lambda: source, transform) for name, transform in transforms.items()}
    return Plan(parts, ("clean", *GRID), _summarise, info)


def summarise_grid(parts: PartScores) -> Result:
    """Average over severities, then over corruptions."""
    corruptions: dict[str, Result] = {}
    for name in PUBLISHED:
        row = [parts.get(f"{name}/{severity}", {}).get("top1") for severity in SEVERITIES]
        if scored := [top1 for top1 in row if top1 is not None]:
            corruptions[name] = {"top1": fmean(scored), "top1_by_severity": row}
    top1 = fmean(row["top1"] for row in corruptions.values()) if corruptions else None
    mean_error = None if top1 is None else 1 - top1
    return {"top1": top1, "mean_error": mean_error, "corruptions": corruptions}


def _summarise(parts: PartScores) -> Result:
    grid, clean = summarise_grid(parts), parts["clean"]["top1"]
    return {"clean_top1": clean, "retained": share(grid["top1"], clean), **grid}
