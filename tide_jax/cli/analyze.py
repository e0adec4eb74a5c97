"""`tide analyze`."""

import argparse
import dataclasses

from tide_jax import analysis
from tide_jax.analysis import Cut, Drive, Silence, examples
from tide_jax.analysis.findings import HEADERS, choices, findings, outcomes
from tide_jax.analysis.interventions import schedule
from tide_jax.cli.flags import add_run_arguments, open_run
from tide_jax.cli.output import print_json, print_table
from tide_jax.errors import TideError
from tide_jax.inference.forward import Forward
from tide_jax.runtime.console import warn
from tide_jax.tasks import Trials
from tide_jax.trained import TrainedModel, with_task_open


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)
    parser.add_argument(
        "--examples", type=int, default=1000, metavar="N", help="the most to use (default 1000)"
    )
    parser.add_argument("--images", nargs="+", metavar="PATH", help="use these, not the test set")
    group = parser.add_argument_group(
        "experiments",
        "These replace the stability measures, and may be repeated. TARGET is a population or an "
        "area, such as E or I; neurons, such as 0-9,12; or one of TIDE's streams of synchrony, EE, "
        "EI or II. TICKS, such as 3-6, count from 1.",
    )
    for flag, parse, form, text in (
        ("--silence", _silence, "TARGET[@TICKS]", "hold at zero"),
        ("--drive", _drive, "TARGET:AMOUNT[@TICKS]", "add to the currents"),
        ("--cut", _cut, "SOURCE-to-TARGET[@TICKS]", "hold a pathway's weights at zero"),
    ):
        group.add_argument(
            flag, type=parse, action="append", dest="interventions", metavar=form, help=text
        )


def run(args: argparse.Namespace) -> None:
    if args.examples < 1:
        raise TideError(f"--examples must be at least 1, not {args.examples}.")
    opened: TrainedModel = open_run(args)
    if args.interventions:  # Refuse a mistake before reading data.
        most = Forward(opened.model, opened.info).kept_ticks[-1]
        schedule(args.interventions, opened.model.with_ticks(most))
    opened, chosen = _with_examples(opened, args)
    opened = examples.taking_prepared(opened)
    document = {"step": opened.step, "examples": len(chosen.inputs) if chosen else 0}
    if args.interventions and chosen:
        result = analysis.experiment(opened, chosen.inputs, chosen.labels, args.interventions)
        result["interventions"] = [
            {"kind": type(each).__name__.lower(), **dataclasses.asdict(each)}
            for each in args.interventions
        ]
        headers, tables = ("Measure", "Before", "After"), {"Experiment": outcomes(result)}
        has_choices = opened.info.class_names and opened.info.labels_per_tick and not args.images
        if has_choices and isinstance(opened.open_task(), Trials):
            result["behaviour"] = {
                when: analysis.behaviour(opened, applied, trials=args.examples).summary()
                for when, applied in (("before", ()), ("after", args.interventions))
            }
            tables |= choices(**result["behaviour"], last=opened.info.class_names[-1])
    else:
        result = analysis.analyze(opened, chosen.inputs if chosen else None)
        headers, tables = HEADERS, findings(result)

    if args.json:
        print_json(document | result)
        return
    print(f"Step {document['step']}, {document['examples']} {opened.info.noun}")
    for title, rows in tables.items():
        print()
        print_table(headers, rows, title)


def _with_examples(
    opened: TrainedModel, args: argparse.Namespace
) -> tuple[TrainedModel, examples.Examples | None]:
    """Return the examples to look at, after the run, which keeps any task that they came from."""
    if args.images:
        return opened, examples.from_files(opened, args.images, args.examples)
    try:
        opened = with_task_open(opened)
    except TideError as error:
        if args.interventions or opened.model.blueprint is None:
            raise
        warn(f"{error}\nMeasuring the weights only. For the rest, mend that or give --images.")
        return opened, None
    return opened, examples.sample(opened, opened.open_task().test, args.examples)


def _silence(text: str) -> Silence:
    target, at, ticks = text.partition("@")
    return Silence(target, ticks if at else None)


def _cut(text: str) -> Cut:
    what, at, ticks = text.partition("@")
    source, to, target = what.partition("-to-")
    if not to:
        raise argparse.ArgumentTypeError(f"{text!r} needs a source and a target, as in I-to-E")
    return Cut(source=source, target=target, ticks=ticks if at else None)


def _drive(text: str) -> Drive:
    what, at, ticks = text.partition("@")
    target, _, amount = what.partition(":")
    try:
        return Drive(target, float(amount), ticks if at else None)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} needs an amount, as in I:0.5") from None
