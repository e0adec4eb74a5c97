"""`tide eval`."""

import argparse
from typing import Any

from tide_jax.cli.flags import add_run_arguments, open_run
from tide_jax.cli.output import print_json, print_table
from tide_jax.cli.predict import add_exit_argument
from tide_jax.errors import TideError
from tide_jax.evaluation import evaluate, evaluate_suite
from tide_jax.evaluation.suites import SUITES
from tide_jax.runtime.hosts import is_primary, join_hosts

_MOST_ROWS = 20
_HEADLINES = {
    "step": ("step", "{}"),
    "examples": ("examples", "{:,}"),
    "skipped": ("broken and skipped", "{:,}"),
    "clean_top1": ("top-1, clean", "{:.2%}"),
    "top1": ("top-1", "{:.2%}"),
    "exact": ("wholly right", "{:.2%}"),
    "top5": ("top-5", "{:.2%}"),
    "top1_last": ("top-1, last tick", "{:.2%}"),
    "top5_last": ("top-5, last tick", "{:.2%}"),
    "retained": ("share retained", "{:.2%}"),
    "mean_error": ("mean error", "{:.2%}"),
    "mce": ("mCE", "{:.2%}"),
    "loss": ("loss", "{:.4f}"),
    "ece": ("calibration error", "{:.2%}"),
    "mean_ticks": ("mean ticks", "{:.2f}"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_run_arguments(parser)
    add_exit_argument(parser)
    parser.add_argument("--max-examples", type=int, metavar="N", help="score a fixed random sample")
    suite = parser.add_argument_group("robustness")
    suite.add_argument("--suite", metavar="NAME", help=f"one of {', '.join(SUITES)}")
    suite.add_argument("--suite-dir", metavar="DIR", help="the folder of the published set")
    suite.add_argument(
        "--corruptions", type=_names, default=(), metavar="A,B", help="only these, such as fog,snow"
    )
    suite.add_argument(
        "--severities", type=_numbers, default=(), metavar="A,B", help="only these, from 1 to 5"
    )


def run(args: argparse.Namespace) -> None:
    """Score the test set or a suite, and print the result."""
    if args.suite is None and (args.suite_dir or args.corruptions or args.severities):
        raise TideError("--suite-dir, --corruptions and --severities need a --suite. Add one.")
    join_hosts()
    options = {"exit_certainty": args.exit_certainty, "max_examples": args.max_examples}
    if args.suite is None:
        result, show = evaluate(open_run(args), **options), _show_scores
    else:
        options |= {"corruptions": args.corruptions, "severities": args.severities}
        result = evaluate_suite(open_run(args), args.suite, args.suite_dir, **options)
        show = _show_suite
    if is_primary():
        (print_json if args.json else show)(result)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _numbers(text: str) -> list[int]:
    if not all(map(str.isdecimal, _names(text))):
        raise argparse.ArgumentTypeError(f"give numbers such as 1,3,5, not {text!r}")
    return [int(name) for name in _names(text)]


def _percent(value: float | None) -> str:
    return "-" if value is None else f"{value:.2%}"


def _show_headlines(result: dict[str, Any]) -> None:
    shown = {key: x for key, x in result.items() if x is not None and (x or key != "skipped")}
    rows = [
        (name, form.format(shown[key])) for key, (name, form) in _HEADLINES.items() if key in shown
    ]
    print_table(("", ""), rows)


def _show_section(headers: tuple[str, ...], rows: list[Any], title: str | None = None) -> None:
    print()
    print_table(headers, rows, title)


def _show_scores(result: dict[str, Any]) -> None:
    _show_headlines(result)

    by_tick = zip(result["top1_by_tick"], result["certainty_by_tick"], strict=True)
    ticks = [(i, _percent(top1), f"{x:.3f}") for i, (top1, x) in enumerate(by_tick, 1)]
    stride = -(-len(ticks) // _MOST_ROWS)
    ticks = [row for row in ticks if row[0] % stride == 0 or row[0] in (1, len(ticks))]
    _show_section(("tick", "top-1", "certainty"), ticks)

    columns = (result[key] for key in ("class_names", "examples_by_class", "top1_by_class"))
    classes, title = [row for row in zip(*columns, strict=True) if row[1]], None
    if len(classes) > _MOST_ROWS:
        title = f"The {_MOST_ROWS} hardest of {len(classes)} classes (--json has all)"
        classes = sorted(classes, key=lambda row: row[2])[:_MOST_ROWS]
    rows = [(name, count, _percent(top1)) for name, count, top1 in classes]
    _show_section(("class", "examples", "top-1"), rows, title)

    if curve := result.get("exit_curve"):
        rows = [(x["threshold"], _percent(x["top1"]), f"{x['mean_ticks']:.2f}") for x in curve]
        _show_section(("exit certainty", "top-1", "mean ticks"), rows)


def _show_suite(result: dict[str, Any]) -> None:
    _show_headlines(result)
    if "corruptions" in result:
        extra = ("ce",) if "mce" in result else ()
        rows = [
            (name, *map(_percent, (*x["top1_by_severity"], x["top1"], *(x[key] for key in extra))))
            for name, x in result["corruptions"].items()
        ]
        headers = ("top-1 at severity", *"12345", "mean", *map(str.upper, extra))
    elif "perturbations" in result:
        rows = [
            (name, _percent(x["top1"]), _percent(x["retained"]))
            for name, x in result["perturbations"].items()
        ]
        headers = ("perturbation", "top-1", "retained")
    else:
        rows = [(name, x["examples"], _percent(x["top1"])) for name, x in result["parts"].items()]
        headers = ("rendition", "examples", "top-1")
    _show_section(headers, rows)
    if missing := result["missing"]:
        print(f"\nThese scores lack {len(missing)} of the suite's parts, such as {missing[0]}.")
