"""The flags of every command that opens a trained run."""

import argparse
from pathlib import Path

from tide_jax.config import override
from tide_jax.errors import TideError
from tide_jax.pretrained import pretrained_names, unpack
from tide_jax.run import Run, load
from tide_jax.runtime import devices
from tide_jax.workdir import Workdir

OVERRIDES_HELP = "Change any option with --config.KEY=VALUE, such as --config.model.ticks=10."


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --workdir, --pretrained, --checkpoint, --allow-imports and --json."""
    parser.epilog = OVERRIDES_HELP
    parser.add_argument("--workdir", metavar="DIR", help="the folder of a run")
    parser.add_argument(
        "--pretrained",
        metavar="NAME",
        help="use a model in the package: alone, the Fashion-MNIST one; or --pretrained=NAME, of "
        f"{', '.join(pretrained_names())}. It is copied to DIR, or under runs/",
    )
    parser.add_argument("--checkpoint", default="latest", help="latest (default), best or a step")
    add_imports_argument(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def add_ticks_argument(parser: argparse.ArgumentParser) -> None:
    """Add --ticks."""
    parser.add_argument(
        "--ticks", type=int, metavar="T", help="run for so many ticks, and not those of training"
    )


def add_imports_argument(parser: argparse.ArgumentParser) -> None:
    """Add --allow-imports."""
    parser.add_argument(
        "--allow-imports",
        action="store_true",
        help="import the task, target, model or backbone that the run names, which runs its code",
    )


def open_run(args: argparse.Namespace) -> Run:
    """Set up the devices, and load the run that the flags name."""
    workdir = args.workdir
    if args.pretrained is not None:
        workdir = unpack(workdir, args.pretrained)
    elif workdir is None:
        raise TideError("Name a run with --workdir=DIR, or a shipped model with --pretrained=NAME.")
    config = override(Workdir(workdir).read_config(), args.overrides)
    devices.set_up(config.eval.batch_size)
    return load_run(workdir, args.checkpoint, args)


def load_run(workdir: str | Path, checkpoint: str, args: argparse.Namespace) -> Run:
    """Load a run with the flags' overrides."""
    return load(workdir, checkpoint, args.overrides, allow_imports=args.allow_imports)
