"""ImageNet-R (Hendrycks et al., 2021)."""

import functools
import re
from pathlib import Path

import numpy as np

from tide_jax.data import Subset, index_class_folders
from tide_jax.data.labels.matching import match_classes
from tide_jax.data.pictures.files import subfolders
from tide_jax.errors import TideError
from tide_jax.evaluation.suites.plan import (
    WNID,
    Part,
    PartScores,
    Plan,
    Request,
    Result,
    check_knows_wnids,
    pictures_of,
)
from tide_jax.runtime.console import warn
from tide_jax.text import read_text
from tide_jax.trained import TrainedModel

_CLASSES = 200
_RENDITION = re.compile(r"([a-z]+)_\d+")


def plan(run: TrainedModel, request: Request) -> Plan:
    """Score each rendition type, letting only the set's own classes compete."""
    info = pictures_of(run)
    if request.corruptions or request.severities:
        raise TideError("ImageNet-R has no corruptions or severities to choose. Drop those flags.")
    root = _find_root(request.folder())
    wnids = sorted({child.name for child in subfolders(root)} | _listed_wnids(root))
    check_knows_wnids(info, wnids, root)
    classes = match_classes(wnids, info.class_names, root).tolist()
    if len(classes) < 2:
        raise TideError(f"{root} has one class, so nothing competes. Unpack all of ImageNet-R.")
    source = index_class_folders(root, wnids)

    absent = [wnids[label] for label in np.setdiff1d(range(len(wnids)), source.labels)]
    if absent:
        warn(f"{root} has no pictures of {len(absent)} of its classes, such as {absent[0]}.")
    if len(classes) != _CLASSES:
        warn(
            f"{root} names {len(classes)} classes, and ImageNet-R has {_CLASSES}. "
            "Only these compete, so the scores are not comparable with published ones."
        )
    renditions = np.array([_rendition(source.path(i)) for i in range(len(source))])
    parts = {
        name: Part(functools.partial(Subset, source, np.flatnonzero(renditions == name)))
        for name in np.unique(renditions).tolist()
    }
    summarise = functools.partial(_summarise, len(classes))
    return Plan(parts, [*parts, *absent], summarise, info, classes)


def _find_root(folder: Path) -> Path:
    """Step into the folder that unpacking the archive makes."""
    for candidate in (folder, *subfolders(folder)):
        if any(WNID.fullmatch(child.name) for child in subfolders(candidate)):
            return candidate
    raise TideError(f"{folder} has no class folders. ImageNet-R is laid out as WNID/art_0.jpg.")


def _listed_wnids(root: Path) -> set[str]:
    readme = root / "README.txt"
    return set(WNID.findall(read_text(readme))) if readme.is_file() else set()


def _rendition(path: str) -> str:
    match = _RENDITION.fullmatch(Path(path).stem.lower())
    return match[1] if match else "unnamed"


def _summarise(classes: int, parts: PartScores) -> Result:
    examples = sum(part["examples"] for part in parts.values())
    means = {
        key: sum(part[key] * part["examples"] for part in parts.values()) / examples
        for key in ("top1", "top5")
    }
    return {"examples": examples, "classes": classes, **means}
