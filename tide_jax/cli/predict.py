"""`tide predict`."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tide_jax.cli.flags import add_run_arguments, add_ticks_argument, open_run
from tide_jax.cli.output import print_json, print_table
from tide_jax.data import PlaceSpec, find_images
from tide_jax.data.series.files import SUFFIXES
from tide_jax.data.storage.tables import suffix_of
from tide_jax.errors import TideError
from tide_jax.evaluation.files import predict_array_file, predict_files
from tide_jax.evaluation.sheet_files import predict_pictures
from tide_jax.runtime.console import progress

_COLUMNS: dict[str, Callable[[Any], object]] = {
    "label": lambda names: " ".join(np.ravel(names)),
    "value": lambda values: " ".join(f"{x:.6g}" for x in np.ravel(values)),
    "probability": lambda shares: f"{np.mean(shares):.3f}",
    "certainty": "{:.3f}".format,
    "size": lambda sides: "×".join(map(str, sides)),
    "solved": lambda flag: "yes" if flag else "no",
    "settled": lambda flag: "yes" if flag else "no",
    "tick": str,
    "output": str,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument(
        "paths",
        nargs="+",
        metavar="FILE_OR_FOLDER",
        help="pictures, or files of series, features or arrays",
    )
    add_run_arguments(parser)
    add_exit_argument(parser)
    add_ticks_argument(parser)
    parser.add_argument(
        "--output",
        type=lambda path: Path(path).expanduser(),
        metavar="PICTURE_OR_FOLDER",
        help="for a sheet: draw the answer to each picture, such as the route through a maze",
    )


def add_exit_argument(parser: argparse.ArgumentParser) -> None:
    """Add --exit-certainty."""
    parser.add_argument(
        "--exit-certainty",
        type=float,
        metavar="C",
        help="stop each example at its first tick above this certainty, from 0 to 1",
    )


def run(args: argparse.Namespace) -> None:
    """Print an answer for each picture, and for each example of an array."""
    arrays = [Path(path).expanduser() for path in args.paths if _holds_arrays(path)]
    others = [path for path in args.paths if not _holds_arrays(path)]
    pictures = find_images(others) if others else []
    opened = open_run(args)
    answers: list[dict[str, Any]] = []
    by_place, options = isinstance(opened.info, PlaceSpec), (args.exit_certainty, args.ticks)
    if args.output and not (by_place and pictures):
        raise TideError("--output draws a sheet's answers to picture files. Use --json instead.")
    if pictures:
        if by_place:
            pending = predict_pictures(opened, pictures, args.output, *options)
        else:
            pending = predict_files(opened, pictures, *options)
        with progress() as bar:
            answers += bar.track(pending, total=len(pictures), description="Predicting")
    for path in arrays:
        answers += predict_array_file(opened, path, *options)
    if not answers:
        raise TideError("None of the pictures could be read.")
    if args.json:
        print_json(answers)
    else:
        rows = list(map(_cells, answers))
        print_table(list(rows[0]), [list(row.values()) for row in rows])


def _holds_arrays(path: str) -> bool:
    return (
        suffix_of(Path(path)) in (".npy", ".nwb", *SUFFIXES)
        and not Path(path).expanduser().is_dir()
    )


def _cells(answer: dict[str, Any]) -> dict[str, object]:
    """Several labels or values share a cell, and labels the mean of their probabilities."""
    return {"path": answer["path"] + (f"[{answer['index']}]" if "index" in answer else "")} | {
        name: show(answer[name]) for name, show in _COLUMNS.items() if name in answer
    }
