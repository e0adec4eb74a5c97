"""`tide eval`."""

import argparse
from typing import Any

from tide_jax.cli.flags import add_run_arguments, add_ticks_argument, open_run
from tide_jax.cli.output import print_json, print_table
from tide_jax.cli.predict import add_exit_argument
from tide_jax.errors import TideError
from tide_jax.evaluation import evaluate, evaluate_suite
from tide_jax.evaluation.sizes import size_table
from tide_jax.evaluation.spike_scores import SPIKE_SCORES
from tide_jax.evaluation.suites import SUITES
from tide_jax.runtime.hosts import is_primary, join_hosts
from tide_jax.targets.grading import Score, scored_ticks

_MOST_ROWS = 20
_HEADLINES = {
    "step": ("step", "{}"),
    "examples": ("examples", "{:,}"),
    "skipped": ("broken and skipped", "{:,}"),
    "clean_top1": ("top-1, clean", "{:.2%}"),
    "top1": ("top-1", "{:.2%}"),
    "exact": ("wholly right", "{:.2%}"),
    "solved": ("solved", "{:.2%}"),
    "iou": ("mean IoU", "{:.2%}"),
    "top5": ("top-5", "{:.2%}"),
    "top1_last": ("top-1, last tick", "{:.2%}"),
    "top5_last": ("top-5, last tick", "{:.2%}"),
    "right_at_any_tick": ("right at some tick", "{:.2%}"),
    "retained": ("share retained", "{:.2%}"),
    "mean_error": ("mean error", "{:.2%}"),
    "mce": ("mCE", "{:.2%}"),
    "rmse": ("RMSE", "{:.4g}"),
    **{x.key: (x.title, f"{{:{x.form}}}") for x in SPIKE_SCORES},
    "loss": ("loss", "{:.4f}"),
    "ece": ("calibration error", "{:.2%}"),
    "settled": ("settled", "{:.2%}"),
    "mean_ticks": ("mean ticks", "{:.2f}"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_run_arguments(parser)
    add_exit_argument(parser)
    add_ticks_argument(parser)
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
    options["ticks"] = args.ticks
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
    score, headlines = Score.of(result), list(_HEADLINES.items())
    if score.key not in _HEADLINES:
        form = f"{{:{score.form}}}"
        last = f"{score.key}_last", (f"{score.title}, last tick", form)
        headlines[3:3] = [(score.key, (score.title, form)), last]
    rows = [(name, form.format(shown[key])) for key, (name, form) in headlines if key in shown]
    print_table(("", ""), rows)


def _show_section(headers: tuple[str, ...], rows: list[Any], title: str | None = None) -> None:
    print()
    print_table(headers, rows, title)


def _show_ticks(result: dict[str, Any]) -> None:
    """List some ticks, with the first, the last, and the last of training among them."""
    score, ticks, trained = Score.of(result), scored_ticks(result), result.get("trained_ticks")
    names = [f"{tick} (as trained)" if tick == trained else tick for tick in ticks]
    columns = {"tick": names, score.title: list(map(score.show, result[f"{score.key}_by_tick"]))}
    if "certainty_by_tick" in result:
        columns["certainty"] = [f"{x:.3f}" for x in result["certainty_by_tick"]]
    stride, rows = -(-len(ticks) // _MOST_ROWS), zip(*columns.values(), strict=True)
    shown = {1, len(ticks), trained, *range(stride, len(ticks), stride)}
    _show_section(tuple(columns), [row for place, row in enumerate(rows, 1) if place in shown])


def _show_scores(result: dict[str, Any]) -> None:
    _show_headlines(result)
    if "by_size" in result:
        headers, *sizes = size_table(result)
        _show_section(tuple(headers), sizes)
    if "by_condition" in result:
        score = Score.of(result)
        conditions = [
            (x["condition"], x["examples"], score.show(x[score.key]))
            for x in result["by_condition"]
        ]
        _show_section(("condition", "trials", score.title), conditions)
    _show_ticks(result)
    if "target" not in result:
        _show_classes(result)
    elif len(by_output := result[f"{(score := Score.of(result)).key}_by_output"]) > 1:
        rows = list(enumerate(map(score.show, by_output[:_MOST_ROWS]), 1))
        title = f"The first {_MOST_ROWS} of {len(by_output)} outputs (--json has all)"
        _show_section(("output", score.title), rows, title if len(by_output) > _MOST_ROWS else None)


def _show_classes(result: dict[str, Any]) -> None:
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
