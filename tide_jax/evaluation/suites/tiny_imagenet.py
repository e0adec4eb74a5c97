"""Tiny-ImageNet's validation set, zero-shot, under the paper's 17 perturbations."""

from pathlib import Path
from statistics import fmean

from tide_jax.data import FileSource, PictureSpec, index_class_folders
from tide_jax.data.labels.matching import match_classes
from tide_jax.data.pictures.files import images_in, subfolders
from tide_jax.data.pipeline.batches import Transform
from tide_jax.errors import TideError
from tide_jax.evaluation.suites.perturbations import CORRUPTIONS, Corruption, flip, rotation
from tide_jax.evaluation.suites.plan import (
    WNID,
    Part,
    PartScores,
    Plan,
    Request,
    Result,
    check_knows_wnids,
    pictures_of,
    share,
    uncropped,
)
from tide_jax.runtime.console import warn
from tide_jax.text import read_text
from tide_jax.trained import TrainedModel

_GEOMETRIC = {"flip": flip, "rotation": rotation}
_PERTURBATIONS = (*_GEOMETRIC, *CORRUPTIONS)
_USUAL_SEVERITIES = [3]
_ANNOTATIONS = "val_annotations.txt"


def plan(run: TrainedModel, request: Request) -> Plan:
    """Score the enlarged images against all classes: clean, then under each perturbation."""
    info = pictures_of(run)
    names = request.choose_corruptions(_PERTURBATIONS)
    severities = request.choose_severities(_USUAL_SEVERITIES)
    source = _open_validation(request.folder(), info)
    grid = {f"{name}/{n}": (name, n) for name in CORRUPTIONS for n in severities}
    transforms: dict[str, Transform | None] = {"clean": None}
    transforms |= {name: change for name, change in _GEOMETRIC.items() if name in names}
    transforms |= {part: Corruption(name, n) for part, (name, n) in grid.items() if name in names}
    parts = {name: Part(lambda: source, transform) for name, transform in transforms.items()}
    settings = {"severities": None if severities == _USUAL_SEVERITIES else severities}
    whole = ("clean", *_GEOMETRIC, *grid)
    return Plan(parts, whole, _summarise, uncropped(info), settings=settings)


def _open_validation(root: Path, info: PictureSpec) -> FileSource:
    for folder in (root / "val", *(child / "val" for child in subfolders(root)), root):
        if not folder.is_dir():
            continue
        names = [child.name for child in subfolders(folder)]
        if any(map(WNID.fullmatch, names)):  # Many users sort the images into class folders.
            check_knows_wnids(info, names, folder)
            return index_class_folders(folder, info.class_names)
        if (folder / _ANNOTATIONS).is_file() and "images" in names:
            return _index_annotated(folder, info)
    raise TideError(
        f"{root} has no val/images beside a val/{_ANNOTATIONS}. "
        "Name the folder that tiny-imagenet-200.zip unpacks to."
    )


def _index_annotated(folder: Path, info: PictureSpec) -> FileSource:
    annotations = folder / _ANNOTATIONS
    wnids = _read_annotations(annotations)
    check_knows_wnids(info, list(wnids.values()), annotations)
    labels = match_classes(list(wnids.values()), info.class_names, annotations)
    present = {path.name for path in images_in(folder / "images")}
    if not present & wnids.keys():
        raise TideError(f"{annotations} names none of the pictures beside it. Unpack them again.")
    if absent := sorted(wnids.keys() - present):
        warn(f"{folder / 'images'} lacks {len(absent)} annotated pictures, such as {absent[0]}.")
    if unlabelled := sorted(present - wnids.keys()):
        warn(f"{annotations} lacks {len(unlabelled)} of the pictures, such as {unlabelled[0]}.")
    files = zip(wnids, labels.tolist(), strict=True)
    return FileSource((folder / "images" / name, label) for name, label in files if name in present)


def _read_annotations(path: Path) -> dict[str, str]:
    """Map file names to WordNet ids. The bounding boxes that follow them are not used."""
    wnids: dict[str, str] = {}
    for number, line in enumerate(read_text(path).splitlines(), 1):
        match line.split():
            case []:
                continue
            case [name, wnid, *_] if WNID.fullmatch(wnid) and wnids.get(name, wnid) == wnid:
                wnids[name] = wnid
            case _:
                raise TideError(
                    f"Line {number} of {path} must give a new file name and its WordNet id, as in "
                    "'val_0.JPEG n03444034'. Restore the file from the archive."
                )
    return wnids


def _summarise(parts: PartScores) -> Result:
    clean = parts["clean"]["top1"]
    perturbations: dict[str, Result] = {}
    for name in _PERTURBATIONS:
        if scored := [row["top1"] for part, row in parts.items() if part.split("/")[0] == name]:
            perturbations[name] = {"top1": fmean(scored), "retained": share(fmean(scored), clean)}
    top1 = fmean(row["top1"] for row in perturbations.values()) if perturbations else None
    return {
        "clean_top1": clean,
        "top1": top1,
        "retained": share(top1, clean),
        "perturbations": perturbations,
    }
