"""ImageNet-C (Hendrycks and Dietterich, 2019)."""

import functools
from pathlib import Path
from statistics import fmean

from tide_jax.data import index_class_folders
from tide_jax.data.pictures.files import subfolders, walk_images
from tide_jax.errors import TideError
from tide_jax.evaluation.suites.corruptions import GRID, PUBLISHED_GRID, summarise_grid
from tide_jax.evaluation.suites.perturbations import ALEXNET_ERRORS, CORRUPTIONS, PUBLISHED
from tide_jax.evaluation.suites.plan import (
    Part,
    PartScores,
    Plan,
    Request,
    Result,
    check_knows_wnids,
    pictures_of,
    uncropped,
)
from tide_jax.runtime.console import warn
from tide_jax.trained import TrainedModel

_DEPTH = 3  # As in imagenet-c/blur/zoom_blur.


def plan(run: TrainedModel, request: Request) -> Plan:
    """Score each CORRUPTION/SEVERITY folder. Its images are cropped already."""
    info = pictures_of(run)
    root = request.folder()
    names, severities = request.choose_corruptions(PUBLISHED), request.choose_severities()
    found, parts, absent = _find_corruptions(root), {}, []
    for name in names:
        folders = {n: found.get(name, root / name) / str(n) for n in severities}
        present = {
            n: path for n, path in folders.items() if path.is_dir() and any(walk_images(path))
        }
        for severity, path in present.items():
            check_knows_wnids(info, [child.name for child in subfolders(path)], path)
            source = functools.partial(index_class_folders, path, info.class_names)
            parts[f"{name}/{severity}"] = Part(source)
        absent += [f"{name}/{n}" for n in severities if n not in present] if present else [name]
    if not parts:
        raise TideError(
            f"{root} has none of the parts asked for. "
            f"ImageNet-C is laid out as {names[0]}/{severities[0]}/WNID/picture."
        )
    if absent:
        warn(f"{root} lacks {', '.join(absent)}. mCE needs the first 15 corruptions in full.")
    return Plan(parts, PUBLISHED_GRID, _summarise, uncropped(info))


def _find_corruptions(root: Path) -> dict[str, Path]:
    found: dict[str, Path] = {}
    level = [root]
    for _ in range(_DEPTH):
        children = [child for folder in level for child in subfolders(folder)]
        found = {child.name: child for child in children if child.name in PUBLISHED} | found
        level = [child for child in children if child.name not in PUBLISHED]
    return found


def _summarise(parts: PartScores) -> Result:
    grid = summarise_grid(parts)
    for name, row in grid["corruptions"].items():
        complete = name in CORRUPTIONS and None not in row["top1_by_severity"]
        row["ce"] = (1 - row["top1"]) / ALEXNET_ERRORS[name] if complete else None
    complete = all(name in parts for name in GRID)
    mce = fmean(grid["corruptions"][name]["ce"] for name in CORRUPTIONS) if complete else None
    return {"mce": mce, **grid}
