"""CIFAR-10-C and CIFAR-100-C (Hendrycks and Dietterich, 2019)."""

import functools
from pathlib import Path

import numpy as np

from tide_jax.data import ArraySource, PictureSpec
from tide_jax.data.labels.names import CIFAR10, CIFAR100
from tide_jax.data.pictures.files import subfolders
from tide_jax.errors import TideError
from tide_jax.evaluation.suites.corruptions import PUBLISHED_GRID, summarise_grid
from tide_jax.evaluation.suites.perturbations import PUBLISHED
from tide_jax.evaluation.suites.plan import SEVERITIES, Part, Plan, Request, pictures_of
from tide_jax.runtime.console import warn
from tide_jax.trained import TrainedModel

_LAYOUT = (
    "CIFAR-C is a CORRUPTION.npy for each, with five severities end to end, beside labels.npy."
)


def plan(run: TrainedModel, request: Request) -> Plan:
    """Score each fifth of each CORRUPTION.npy, which is read from a memory map."""
    info, root = pictures_of(run), request.folder()
    places = [x for x in (root, *subfolders(root)) if (x / "labels.npy").is_file()]
    if not places or (places[0] != root and len(places) > 1):
        found = "several sets. Name the folder of one" if places else "no labels.npy"
        raise TideError(f"{root} has {found}. {_LAYOUT}")
    root, labels = places[0], _labels(places[0] / "labels.npy", info)
    names, parts = request.choose_corruptions(PUBLISHED), {}
    present = [name for name in names if (root / f"{name}.npy").is_file()]
    if not present:
        raise TideError(f"{root} has none of the corruptions asked for, such as {names[0]}.npy.")
    for name in present:
        pictures = _mapped(path := root / f"{name}.npy")
        if (pictures.shape, pictures.dtype) != ((len(labels), 32, 32, 3), np.uint8):
            raise TideError(
                f"{path} has {pictures.dtype} of the shape {pictures.shape}, and the labels are of "
                f"{len(labels):,} uint8 pictures of 32×32×3."
            )
        fifths = list(zip(np.split(pictures, 5), np.split(labels, 5), strict=True))
        for severity in request.choose_severities():
            parts[f"{name}/{severity}"] = Part(
                functools.partial(ArraySource, *fifths[severity - 1])
            )
    if absent := [name for name in names if name not in present]:
        warn(f"{root} lacks {', '.join(absent)}.")
    return Plan(parts, PUBLISHED_GRID, summarise_grid, info)


def _labels(path: Path, info: PictureSpec) -> np.ndarray:
    """Return the labels as places among the run's classes, which may be in another order."""
    labels = np.array(_mapped(path))
    if labels.ndim != 1 or labels.dtype.kind not in "iu" or len(labels) % len(SEVERITIES):
        raise TideError(f"{path} has {labels.dtype} of the shape {labels.shape}. {_LAYOUT}")
    # So many pictures with only the first ten labels are not of CIFAR-100.
    count = 100 if labels.max() >= 10 else 10 if len(labels) > 500 else len(info.class_names)
    names = CIFAR100 if count == 100 else CIFAR10
    if info.class_names == tuple(map(str, range(len(names)))):
        names = info.class_names
    if set(names) != set(info.class_names) or not 0 <= labels.min() <= labels.max() < len(names):
        raise TideError(
            f"{path} has the classes of CIFAR-{len(names)}, and this run has "
            f"{len(info.class_names)} others, such as {info.class_names[-1]!r}. "
            "Use a run that was trained on that set."
        )
    return np.array([info.class_names.index(name) for name in names])[labels]


def _mapped(path: Path) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r")
    except (ValueError, EOFError) as error:
        raise TideError(f"{path} is cut short, or is no .npy file of numbers: {error}") from error
