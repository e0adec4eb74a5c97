"""`tide data`."""

import argparse
import itertools
from pathlib import Path

from tide_jax.cli.flags import OVERRIDES_HELP
from tide_jax.cli.output import print_json, print_table
from tide_jax.config import load_config, override
from tide_jax.data.formats.not_pictures import AS_SERIES
from tide_jax.data.sets.masks import AS_MASKS
from tide_jax.data.splits.overview import find_broken
from tide_jax.errors import TideError
from tide_jax.models import model_class
from tide_jax.report.contact_sheet import contact_sheet
from tide_jax.runtime.console import note, printable, progress, warn
from tide_jax.runtime.files import write_atomically
from tide_jax.style import encode
from tide_jax.tasks.opening import open_task
from tide_jax.tasks.summary import find_troubles, in_words, splits_of, summarise

_ADVICE = {"series": AS_SERIES, "sheet": AS_MASKS}
_MOST_LISTED = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.epilog = OVERRIDES_HELP
    add = parser.add_argument
    add("dir", nargs="?", metavar="DIR", help="short for --config.data.dir=DIR")
    add("--config", metavar="NAME_OR_FILE", help="default: the recipe that suits the files")
    add(
        "--output",
        type=Path,
        default=Path("runs", "contact-sheet.png"),
        metavar="FILE",
        help="the sheet of examples (default: runs/contact-sheet.png)",
    )
    add("--json", action="store_true", help="print one JSON document")


def run(args: argparse.Namespace) -> None:
    """Read every example, say what the set holds, and draw some of it."""
    place = {"data.dir": args.dir} if args.dir else {}
    usual = "spikes" if (args.dir or "").lower().endswith(".nwb") else "photos"
    config = override(load_config(args.config or usual), args.overrides | place)
    output = args.output.expanduser()
    if output.suffix.lower() != ".png" or output.is_dir():
        raise TideError(f"--output must name a .png file, not {output}.")
    try:
        task = open_task(config.data)
    except TideError as error:
        advised = [x for x, advice in _ADVICE.items() if advice in str(error)]
        if args.config or not advised:
            raise
        config = override(load_config(advised[0]), args.overrides | place)
        try:
            task = open_task(config.data)
        except TideError as second:
            raise TideError(f"{error}\nNor can it be read as {advised[0]}: {second}") from second
    task.info = model_class(config.model).spec_for(task.info, config.model, task.train)
    splits = list(dict.fromkeys(splits_of(task).values()))
    with progress() as bar:
        bar_id = bar.add_task("Reading", total=sum(map(len, splits)))
        broken = [x for split in splits for x in find_broken(split, lambda: bar.advance(bar_id))]
    summary = summarise(task)
    summary |= {"broken": broken, "warnings": find_troubles(task, thorough=True)}
    output.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(output, encode(contact_sheet(task, config.data), "png"))

    for trouble in summary["warnings"]:
        warn(trouble)
    if args.json:
        print_json(summary | {"contact_sheet": output.absolute()})
        return
    print(printable(in_words(task)), end="\n\n")
    if columns := summary["columns"]:
        print_table(("column", "role", "note"), _column_rows(columns))
        print()
    if counts := {name: x for name, x in summary["examples_by_class"].items() if x}:
        print_table(("class", *counts), zip(summary["class_names"], *counts.values(), strict=True))
    print(f"\nBroken files: {len(broken) or 'none'}", *map(printable, broken), sep="\n")
    note(f"What the model will see is in {output}")


def _column_rows(columns: list[dict[str, str]]) -> list[tuple[str, ...]]:
    """A long run of columns with one role, such as the steps of a series, takes one row."""
    rows: list[tuple[str, ...]] = []
    for said, run in itertools.groupby(columns, lambda x: (x["role"], x["note"])):
        names = [printable(x["name"]) for x in run]
        if len(names) > _MOST_LISTED:
            names = [f"{names[0]} to {names[-1]} ({len(names):,})"]
        rows += [(name, said[0], printable(said[1])) for name in names]
    return rows
