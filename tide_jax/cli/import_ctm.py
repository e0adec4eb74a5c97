"""`tide import-ctm`."""

import argparse
from pathlib import Path

from tide_jax.cli.flags import OVERRIDES_HELP
from tide_jax.cli.output import print_json
from tide_jax.runtime.console import note
from tide_jax.workdir.official_ctm import DATA_SETS, import_checkpoint


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.epilog = OVERRIDES_HELP
    add = parser.add_argument
    add("weights", type=Path, metavar="FILE", help="an official .safetensors or .pt checkpoint")
    add(
        "--args",
        type=Path,
        metavar="FILE",
        help="its constructor arguments as JSON (default: in the .pt, or config.json beside it)",
    )
    add(
        "--data",
        choices=DATA_SETS,
        help="the set that it was trained on, for classes and preprocessing (default: in the .pt)",
    )
    add("--workdir", required=True, metavar="DIR", help="the new run's folder")
    add("--json", action="store_true", help="print one JSON document")


def run(args: argparse.Namespace) -> None:
    """Write the workdir."""
    weights = args.weights.expanduser()
    arguments = args.args.expanduser() if args.args else None
    workdir = import_checkpoint(weights, arguments, args.data, args.workdir, args.overrides)
    note(f"Imported. The run is in {workdir.path}")
    if args.json:
        print_json({"workdir": workdir.path})
