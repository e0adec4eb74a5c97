"""`tide compare`."""

import argparse
import os
from pathlib import Path

from tide_jax import devices
from tide_jax.cli.output import print_json, print_table
from tide_jax.config import override
from tide_jax.console import note
from tide_jax.errors import TideError
from tide_jax.experiments.compare import tables
from tide_jax.experiments.compare.comparison import score_both, summarise
from tide_jax.experiments.compare.page import comparison_page
from tide_jax.run import load
from tide_jax.workdir import Workdir
from tide_jax.workdir.files import write_atomically


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.epilog = "--config.KEY=VALUE changes an option of both, such as --config.data.dir=DIR."
    add = parser.add_argument
    add("a", metavar="DIR_A", help="the folder of a run")
    add("b", metavar="DIR_B", help="that of another; differences are A − B")
    add(
        "--checkpoint",
        default="latest",
        help="latest (default), best or a step; or one for each run, as in best,latest",
    )
    add(
        "--output", metavar="FILE", help="the page to write (default: DIR_A/compare-NAME_OF_B.html)"
    )
    add("--json", action="store_true", help="print one JSON document")


def run(args: argparse.Namespace) -> None:
    """Score both runs, print the figures, and write the page."""
    workdirs = Workdir(args.a), Workdir(args.b)
    configs = [override(workdir.read_config(), args.overrides) for workdir in workdirs]
    output = _page_path(args.output, *workdirs)
    first, _, second = args.checkpoint.partition(",")
    devices.set_up(min(config.eval.batch_size for config in configs))
    a, b = score_both(
        load(args.a, first, args.overrides), load(args.b, second or first, args.overrides)
    )
    summary = summarise(a, b)
    if args.json:
        print_json(summary | {"page": output})
    else:
        _print_tables(summary)
    write_atomically(output, comparison_page(a, b, summary))
    note(f"The curves and the attention are in {output}")


def _page_path(given: str | None, a: Workdir, b: Workdir) -> Path:
    path = a.path / f"compare-{b.path.name}.html" if given is None else Path(given).expanduser()
    if path.suffix not in (".html", ".htm") or path.is_dir():
        raise TideError(f"--output must name an .html file, not {path}.")
    if not os.access(path.parent, os.W_OK):
        raise TideError(f"Cannot write in {path.parent}. Give --output a file in another folder.")
    return path


def _print_tables(summary: tables.Summary) -> None:
    print_table(*tables.side_by_side(summary))
    print()
    print_table(*tables.outcome_counts(summary))
    print()
    print_table(("", ""), tables.verdict(summary).items())
    print()
    if summary["robustness"]:
        print_table(*tables.robustness(summary))
    else:
        note(tables.NO_ROBUSTNESS)
