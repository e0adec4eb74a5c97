"""`tide sweep`."""

import argparse
import dataclasses
import re
from pathlib import Path

from tide_jax.cli.output import print_json, print_table
from tide_jax.errors import TideError
from tide_jax.experiments.sweep.definition import Arm, Sweep, load_sweep, shipped_sweeps
from tide_jax.experiments.sweep.results import write_results
from tide_jax.experiments.sweep.running import run_trial
from tide_jax.experiments.sweep.summary import summarise
from tide_jax.experiments.sweep.trials import Trial, plan_trials
from tide_jax.report.sweep.tables import arm_table
from tide_jax.runtime.console import note, warn
from tide_jax.targets import Score
from tide_jax.training.parts import Parts
from tide_jax.workdir import Workdir


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.epilog = "--config.KEY=VALUE changes an option in every arm that does not set it itself."
    add = parser.add_argument
    add("sweep", nargs="?", help=f"a TOML file, or one of {', '.join(shipped_sweeps())}")
    add(
        "--config",
        action="append",
        default=[],
        metavar="NAME_OR_FILE",
        help="the base config; if repeated, each is an arm",
    )
    add(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=A,B",
        help="an arm for each value; if repeated, for each combination",
    )
    add("--seeds", metavar="0,1,2", help="train each arm with each of these seeds")
    add("--workdir", metavar="DIR", help="the folder of all runs (default: runs/sweeps/NAME)")
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--index", type=int, metavar="N", help="train only this run, counted from 0")
    only.add_argument("--list", action="store_true", help="only list the runs and their status")
    add("--json", action="store_true", help="print one JSON document")


def run(args: argparse.Namespace) -> None:
    """Train what is not yet done, and print the table. Exit with 1 if one of those runs failed."""
    sweep, folder = _define(args), _folder(args)
    trials = plan_trials(sweep, args.overrides, folder, Parts().named_in)
    if args.list:
        _list(trials, as_json=args.json)
        return
    if args.index is not None and args.index not in range(len(trials)):
        raise TideError(f"--index must be from 0 to {len(trials) - 1}, not {args.index}.")
    chosen = trials if args.index is None else [trials[args.index]]

    folder.mkdir(parents=True, exist_ok=True)
    for trial in chosen:
        if trial.status() != "done":
            note(f"Run {trial.index} of 0–{len(trials) - 1}: {trial.arm}, seed {trial.config.seed}")
            run_trial(trial)
            write_results(trials, folder)
    summary = write_results(trials, folder)
    if args.json:
        print_json(summary)
    else:
        print_table(*arm_table(summary["arms"], Score.of(summary)))
    note(f"The tables and the plot are in {folder}")
    if failed := [str(trial.index) for trial in chosen if trial.status() == "failed"]:
        warn(f"Failed runs: {', '.join(failed)}. Their last messages are in runs.csv.")
        raise SystemExit(1)


def _define(args: argparse.Namespace) -> Sweep:
    sweep = load_sweep(args.sweep) if args.sweep else Sweep()
    if args.sweep and len(args.config) > 1:
        raise TideError(f"{args.sweep} has its own arms, so it takes one --config at most.")
    if args.config and all(arm.config for arm in sweep.arms):
        raise TideError(f"--config would do nothing: each arm of {args.sweep} has its own.")
    if len(args.config) > 1:
        sweep = Sweep(arms=tuple(Arm(Path(name).stem, {}, name) for name in args.config))
    elif args.config:
        sweep = dataclasses.replace(sweep, config=args.config[0])
    for text in args.vary:
        key, _, values = text.partition("=")
        if not values:
            raise TideError(f"--vary needs values, as in --vary model.ticks=5,10. Got {text!r}.")
        outside_brackets = r",(?![^(\[]*[)\]])"
        sweep = sweep.varying(key, [x.strip() for x in re.split(outside_brackets, values)])
    if args.seeds is not None:
        if not re.fullmatch(r"\d+(, *\d+)*", args.seeds):
            raise TideError(
                f"--seeds takes whole numbers, as in --seeds=0,1,2. Got {args.seeds!r}."
            )
        sweep = dataclasses.replace(sweep, seeds=tuple(map(int, args.seeds.split(","))))
    return sweep


def _folder(args: argparse.Namespace) -> Path:
    words = [Path(name).stem for name in (args.sweep, *args.config) if name]
    words += [text.partition("=")[0] for text in args.vary]
    default = Path("runs", "sweeps", "-".join(words))
    return Workdir(default if args.workdir is None else args.workdir).path


def _list(trials: list[Trial], *, as_json: bool) -> None:
    summary = summarise(trials)
    if as_json:
        print_json(summary)
        return
    columns = ("index", "arm", "seed", "status", "workdir")
    print_table(columns, [[run[column] for column in columns] for run in summary["runs"]])
