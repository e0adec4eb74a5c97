"""`tide predict`."""

import argparse

from tide_jax.cli.flags import add_run_arguments, open_run
from tide_jax.cli.output import print_json, print_table
from tide_jax.console import progress
from tide_jax.data import find_images
from tide_jax.errors import TideError
from tide_jax.evaluation.prediction import predict_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("paths", nargs="+", metavar="FILE_OR_FOLDER", help="pictures to classify")
    add_run_arguments(parser)
    add_exit_argument(parser)


def add_exit_argument(parser: argparse.ArgumentParser) -> None:
    """Add --exit-certainty."""
    parser.add_argument(
        "--exit-certainty",
        type=float,
        metavar="C",
        help="stop each image at its first tick above this certainty, from 0 to 1",
    )


def run(args: argparse.Namespace) -> None:
    """Print an answer for each picture."""
    paths = find_images(args.paths)
    pending = predict_files(open_run(args), paths, args.exit_certainty)
    with progress() as bar:
        answers = list(bar.track(pending, total=len(paths), description="Classifying"))
    if not answers:
        raise TideError("None of the pictures could be read.")
    if args.json:
        print_json(answers)
        return
    rows = [
        (x["path"], x["label"], f"{x['probability']:.3f}", f"{x['certainty']:.3f}", x["tick"])
        for x in answers
    ]
    print_table(("path", "label", "probability", "certainty", "tick"), rows)
