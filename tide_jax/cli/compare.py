"""`tide compare`."""

import argparse
import os
from pathlib import Path

from tide_jax.cli.flags import add_imports_argument, load_run
from tide_jax.cli.output import print_json, print_table
from tide_jax.config import override
from tide_jax.errors import TideError
from tide_jax.experiments.compare.comparison import compare
from tide_jax.report.comparison import tables
from tide_jax.runtime import devices
from tide_jax.runtime.console import note
from tide_jax.workdir import Workdir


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
    add_imports_argument(parser)
    add("--json", action="store_true", help="print one JSON document")


def run(args: argparse.Namespace) -> None:
    """Score both runs, print the scores, and write the page."""
    workdirs = Workdir(args.a), Workdir(args.b)
    configs = [override(workdir.read_config(), args.overrides) for workdir in workdirs]
    output = _page_path(args.output, *workdirs)
    first, _, second = args.checkpoint.partition(",")
    devices.set_up(min(config.eval.batch_size for config in configs))
    comparison = compare(load_run(args.a, first, args), load_run(args.b, second or first, args))
    summary = comparison.summary
    if args.json:
        print_json(summary | {"page": output})
    else:
        _print_tables(summary)
    comparison.report().save(output)
    note(f"The curves and the attention are in {output}")


def _page_path(given: str | None, a: Workdir, b: Workdir) -> Path:
    path = a.path / f"compare-{b.path.name}.html" if given is None else Path(given).expanduser()
    if path.suffix not in (".html", ".htm") or path.is_dir():
        raise TideError(f"--output must name an .html file, not {path}.")
    if not os.access(path.parent, os.W_OK):
        raise TideError(f"Cannot write in {path.parent}. Give --output a file in another folder.")
    return path


def _print_tables(summary: tables.Summary) -> None:
    for table in tables.score_tables(summary):
        print_table(*table)
        print()
    print_table(("", ""), tables.verdict(summary).items())
    print()
    if summary["robustness"]:
        print_table(*tables.robustness(summary))
        for grid in summary["grids"]:
            print()
            print_table(*tables.corruption_grid(grid))
    elif "score" not in summary:
        note(tables.NO_ROBUSTNESS)
