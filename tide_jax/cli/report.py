"""`tide report`."""

import argparse
import os
from pathlib import Path

from tide_jax.cli.flags import add_run_arguments, open_run
from tide_jax.cli.output import print_json
from tide_jax.errors import TideError
from tide_jax.report.attention import attention_gif
from tide_jax.report.document import build_report
from tide_jax.report.sheet import gif
from tide_jax.runtime.console import printable
from tide_jax.runtime.files import write_atomically


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)
    parser.add_argument("--output", type=_path, metavar="FILE", help="default: DIR/report.html")
    images = parser.add_mutually_exclusive_group()
    images.add_argument(
        "--images", nargs="+", default=(), metavar="PATH", help="show these files or folders"
    )
    images.add_argument(
        "--indices", nargs="+", default=(), type=int, metavar="N", help="show these test examples"
    )
    images.add_argument(
        "--puzzle", metavar="FILE", help="for sudoku: play this file's first puzzle"
    )
    parser.add_argument("--figures", type=_path, metavar="FOLDER", help="also save each figure")
    parser.add_argument(
        "--format", choices=("png", "svg", "pdf"), default="png", help="of the saved figures"
    )
    parser.add_argument(
        "--gif", type=_path, metavar="FILE", help="also save the attention, or a sheet's film"
    )


def run(args: argparse.Namespace) -> None:
    opened = open_run(args)
    output = args.output or opened.workdir.path / "report.html"
    files = {"--output": output} | ({"--gif": args.gif} if args.gif else {})
    folders = {flag: file.parent for flag, file in files.items()}
    folders |= {"--figures": args.figures} if args.figures else {}
    _check_destinations(files, folders)
    if args.gif and opened.model.ticks == 1:
        raise TideError("This model has one tick, so nothing would move. Leave out --gif.")

    if args.puzzle and opened.config.data.name != "sudoku":
        raise TideError("--puzzle is for a run of sudoku. Choose examples with --indices.")
    shown = [args.puzzle] if args.puzzle else args.images
    report = build_report(opened, shown, args.indices, need_images=bool(args.gif))
    for folder in folders.values():
        folder.mkdir(parents=True, exist_ok=True)
    report.save(output)
    figures = report.save_figures(args.figures, args.format) if args.figures else []
    if args.gif:
        write_atomically(
            args.gif, gif(report.film) if report.film else attention_gif(report.traces)
        )

    if args.json:
        print_json({"step": opened.step, "report": output, "figures": figures, "gif": args.gif})
    else:
        print(*map(printable, [*files.values(), *figures]), sep="\n")


def _path(text: str) -> Path:
    return Path(text).expanduser().absolute()


def _check_destinations(files: dict[str, Path], folders: dict[str, Path]) -> None:
    for flag, file in files.items():
        suffixes = (".gif",) if flag == "--gif" else (".html", ".htm")
        if file.is_dir() or file.suffix.lower() not in suffixes:
            raise TideError(f"{flag} must name a {suffixes[0]} file, not {file}.")
    for flag, folder in folders.items():
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise TideError(f"Cannot write in {nearest}. Choose another place with {flag}.")
