"""Making sure that two runs are scored on the same examples."""

import numpy as np

from tide_jax.data import BrokenImageError, Source
from tide_jax.errors import TideError
from tide_jax.run import Run

_EXAMPLES_CHECKED = 1000


def open_common_test_set(a: Run, b: Run) -> tuple[Source, Source]:
    """Return each run's test set, if they hold the same examples with the same labels.

    The folders and the preprocessing may differ.
    """
    if type(a.info.target) is not type(b.info.target):
        raise TideError(
            f"One run predicts {a.info.target.name} and the other {b.info.target.name}, which have "
            "no score in common. Compare runs with one kind of target."
        )
    names_a, names_b = a.info.class_names, b.info.class_names
    if names_a != names_b:
        pairs = zip(names_a, names_b, strict=False)
        first = next((f"{x!r} against {y!r}" for x, y in pairs if x != y), None)
        raise TideError(
            f"The runs have different classes: {first or f'{len(names_a)} against {len(names_b)}'}."
            " Compare runs that were trained on the same classes."
        )
    source_a, source_b = (run.open_task().test for run in (a, b))
    if difference := _first_difference(source_a, source_b, a.info.noun):
        raise TideError(
            f"The runs have different test sets: {difference}.\n"
            "Score both on one, with --config.data.name, .dir, .test_split or .split_seed."
        )
    return source_a, source_b


def _first_difference(a: Source, b: Source, noun: str) -> str:
    if len(a) != len(b):
        return f"{len(a):,} {noun} against {len(b):,}"
    if (
        a.labels is not None
        and b.labels is not None
        and not np.array_equal(a.labels, b.labels, True)
    ):
        return "their labels differ"
    for index in range(0, len(a), max(len(a) // _EXAMPLES_CHECKED, 1)):
        if _content(a, index) != _content(b, index):
            return f"{noun[:-1]} {index} differs"
    return ""


def _content(source: Source, index: int) -> tuple[bytes, bytes] | None:
    try:
        given, labels = map(np.asarray, source[index])
    except BrokenImageError:  # Scoring refuses or skips it, as the config says.
        return None
    if given.ndim == 3 and given.shape[-1] == 1:  # One copy of a grey picture may be in RGB.
        given = given.repeat(3, -1)
    return given.astype(np.float32).tobytes(), labels.astype(np.float32).tobytes()
