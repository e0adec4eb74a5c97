"""`tide export`."""

import argparse
from pathlib import Path

from rich.filesize import decimal

from tide_jax.cli.flags import add_run_arguments, add_ticks_argument, open_run
from tide_jax.cli.output import print_json
from tide_jax.evaluation.export import PLATFORMS, export_model
from tide_jax.runtime.console import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_run_arguments(parser)
    add_ticks_argument(parser)
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="where to write (default: DIR/model.jax)"
    )


def run(args: argparse.Namespace) -> None:
    """Write the file, and say what it is."""
    trained = open_run(args)
    path = args.output.expanduser() if args.output else trained.workdir.path / "model.jax"
    about = export_model(trained, path, ticks=args.ticks)
    size = path.stat().st_size
    if args.json:
        print_json({"path": path, "bytes": size, "platforms": PLATFORMS, **about})
    else:
        platforms = " and ".join(PLATFORMS)
        print(printable(f"Wrote {path} ({decimal(size)}): step {trained.step}, for {platforms}."))
