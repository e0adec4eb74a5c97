"""What changing an option changes."""

from fnmatch import fnmatchcase

_INERT = (
    "model.remat",
    "model.tuned",
    "train.checkpoint_every",
    "train.keep_checkpoints",
    "train.shard_parameters",
    "eval.*",
    "data.dir",
    "data.kind",
    "data.labels",
    "data.workers",
    "data.skip_broken",
)
_SCHEDULE = ("train.steps", "train.epochs", "train.*_every", "train.max_skipped")
_SCORING = (
    "model.*",
    "loss.*",
    *(f"data.{key}" for key in ("name", "dir", "test_split", "holdout_share", "split_seed")),
    *(f"data.{key}" for key in ("image_size", "channels", "fit", "*_column*", "*label*")),
    *(
        f"data.{key}"
        for key in ("bits", "maze_side", "route_length", "target", "decimal", "missing")
    ),
    *(f"data.{key}" for key in ("align", "*_ms", "held_out_neurons", "driven")),
)


def is_inert(key: str) -> bool:
    """Say whether a run gives the same numbers, to rounding, whatever this option is."""
    return _matches(key, _INERT)


def is_free_on_resume(key: str) -> bool:
    """Say whether a resumed run may change this option."""
    return _matches(key, _INERT + _SCHEDULE)


def affects_scores(key: str) -> bool:
    """Say whether this option can change the score of given weights."""
    return _matches(key, _SCORING)


def _matches(key: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(key, pattern) for pattern in patterns)
