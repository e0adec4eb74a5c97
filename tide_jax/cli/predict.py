"""`tide predict`."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tide_jax.cli.flags import add_run_arguments, add_ticks_argument, open_run
from tide_jax.cli.output import print_json, print_table
from tide_jax.data import PlaceSpec, find_images
from tide_jax.data.cover_spec import CoverSpec
from tide_jax.data.graph_spec import GraphSpec
from tide_jax.data.pictures.files import has_images
from tide_jax.data.route_spec import RouteSpec
from tide_jax.data.series.files import SUFFIXES
from tide_jax.data.storage.tables import suffix_of
from tide_jax.errors import TideError
from tide_jax.evaluation.files import predict_array_file, predict_files
from tide_jax.evaluation.route_files import is_map
from tide_jax.evaluation.sheet_files import predict_pictures
from tide_jax.run import Run
from tide_jax.runtime.console import progress
from tide_jax.search import solve_sudoku
from tide_jax.tasks.sudoku_files import read_puzzles

_COLUMNS: dict[str, Callable[[Any], object]] = {
    "label": lambda names: " ".join(np.ravel(names)),
    "value": lambda values: " ".join(f"{x:.6g}" for x in np.ravel(values)),
    "probability": lambda shares: f"{np.mean(shares):.3f}",
    "certainty": "{:.3f}".format,
    "size": lambda sides: "×".join(map(str, sides)),
    "solved": lambda flag: "yes" if flag else "no",
    "result": str,
    "moves": lambda count: "-" if count is None else count,
    "solution": lambda cells: cells or "-",
    "ticks": str,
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
        help="pictures, .map files, Sudoku puzzles, or files of series, features or arrays",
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
    for flag in ("--start", "--goal"):
        parser.add_argument(
            flag, type=_place, metavar="X,Y", help="in a .map file: the column and the row, from 0"
        )
    parser.add_argument("--seed", type=int, metavar="N", help="of a search; 0 by default")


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
    opened, paths = open_run(args), [Path(path).expanduser() for path in args.paths]
    for path in (x for x in paths if not x.exists()):
        raise TideError(f"{path} does not exist. Give files, or folders of pictures.")
    answer = _solve_puzzles if isinstance(opened.info, CoverSpec) else _answer_files
    answers = answer(opened, paths, args)
    if args.json:
        print_json(answers)
    else:
        rows = list(map(_cells, answers))
        headers = list(dict.fromkeys(name for row in rows for name in row))
        print_table(headers, [[row.get(name, "") for name in headers] for row in rows])


def _answer_files(opened: Run, paths: list[Path], args: argparse.Namespace) -> list[dict[str, Any]]:
    if args.seed is not None:
        raise TideError("--seed is for a model that searches. This one's answers are not random.")
    if isinstance(opened.info, GraphSpec):
        raise TideError(
            "This model reads graphs. In Python, call run.predict([(features, edges)])."
        )
    arrays, ends = list(filter(_holds_arrays, paths)), (args.start, args.goal)
    pictures = _pictures([x for x in paths if x not in arrays], isinstance(opened.info, RouteSpec))
    by_place, options = isinstance(opened.info, PlaceSpec), (args.exit_certainty, args.ticks)
    if any(ends) and not any(map(is_map, pictures)):
        raise TideError("--start and --goal are for a .map file. A picture marks its own ends.")
    if args.output and not (by_place and pictures):
        raise TideError("--output draws a sheet's answers to picture files. Use --json instead.")
    answers: list[dict[str, Any]] = []
    if pictures:
        if by_place:
            pending = predict_pictures(opened, pictures, args.output, *options, ends)
        else:
            pending = predict_files(opened, pictures, *options)
        with progress() as bar:
            answers += bar.track(pending, total=len(pictures), description="Predicting")
    for path in arrays:
        answers += predict_array_file(opened, path, *options)
    if not answers:
        raise TideError("None of the pictures could be read.")
    return answers


def _pictures(paths: list[Path], with_maps: bool) -> list[Path]:
    found = []
    for path in paths:
        maps = sorted(filter(is_map, path.rglob("[!.]*"))) if with_maps and path.is_dir() else []
        found += maps + (find_images([path]) if not maps or has_images(path) else [])
    return found


def _solve_puzzles(
    opened: Run, paths: list[Path], args: argparse.Namespace
) -> list[dict[str, Any]]:
    if args.output or args.start or args.goal or args.exit_certainty is not None:
        raise TideError("A search takes only --ticks and --seed. Use --json to keep its answers.")
    files, answers = {path: read_puzzles(path) for path in paths}, []
    for path, puzzles in files.items():
        outcomes = solve_sudoku(opened, puzzles, ticks=args.ticks, seed=args.seed or 0)
        for index, found in enumerate(outcomes):
            cells = "".join(map(str, found.solution.ravel())) if found.solved else None
            answers.append(
                {"path": str(path), "index": index, **found._asdict(), "solution": cells}
            )
    return answers


def _place(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"\(?\s*(\d+)\s*[, ]\s*(\d+)\s*\)?", text)):
        raise argparse.ArgumentTypeError(f"give the column and the row, such as 12,3, not {text!r}")
    return int(found[1]), int(found[2])


def _holds_arrays(path: Path) -> bool:
    return suffix_of(path) in (".npy", ".nwb", *SUFFIXES) and not path.is_dir()


def _cells(answer: dict[str, Any]) -> dict[str, object]:
    """Several labels or values share a cell, and labels the mean of their probabilities."""
    return {"path": answer["path"] + (f"[{answer['index']}]" if "index" in answer else "")} | {
        name: show(answer[name]) for name, show in _COLUMNS.items() if name in answer
    }
