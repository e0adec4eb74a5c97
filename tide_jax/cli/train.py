"""`tide train`."""

import argparse
import json
from pathlib import Path

from rich.filesize import decimal

from tide_jax.cli.flags import OVERRIDES_HELP
from tide_jax.cli.output import print_json, print_table
from tide_jax.config import Config, load_config, override, to_dict
from tide_jax.config.files import shipped_names
from tide_jax.config.scope import refuse_unused
from tide_jax.config.values import set_by_user
from tide_jax.data import describe
from tide_jax.data.sets.catalogue import NAMED_SETS
from tide_jax.runtime import devices
from tide_jax.runtime.hosts import is_primary, join_hosts
from tide_jax.tasks.opening import open_task
from tide_jax.training import Learner, train
from tide_jax.training.costs import estimate_costs
from tide_jax.training.parts import Parts
from tide_jax.training.preparation import fit_ticks
from tide_jax.workdir import Workdir


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.epilog = OVERRIDES_HELP
    parser.add_argument(
        "--config",
        required=True,
        metavar="NAME_OR_FILE",
        help=f"a Python file, or one of {', '.join(shipped_names())}",
    )
    parser.add_argument("--workdir", metavar="DIR", help="the run's folder (default: runs/NAME)")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument(
        "--show-config", action="store_true", help="only list every option, its value and its use"
    )
    instead.add_argument(
        "--dry-run", action="store_true", help="only print parameters, FLOPs and memory per device"
    )
    parser.add_argument(
        "--json", action="store_true", help="print those, or the run's last metrics, as JSON"
    )


def run(args: argparse.Namespace) -> None:
    """Train, or describe what would be trained."""
    config = override(load_config(args.config), args.overrides)
    if args.show_config:
        _show_config(config, as_json=args.json)
        return
    join_hosts()
    if args.dry_run:
        _show_costs(config, as_json=args.json)
        return
    workdir = Path("runs", Path(args.config).stem) if args.workdir is None else args.workdir
    train(config, workdir)
    if args.json and is_primary():
        print_json((Workdir(workdir).read_metrics() or [{}])[-1])


def _show_config(config: Config, *, as_json: bool) -> None:
    if as_json:
        print_json(to_dict(config))
        return
    rows = []
    for key, field, value in config.options():
        choices = ", ".join(map(str, field.metadata["choices"]))
        text = json.dumps(value, separators=(",", ":"), ensure_ascii=False)
        rows.append((key, text, field.metadata["doc"] + (f" One of {choices}." if choices else "")))
    print_table(("key", "value", "use"), rows)


def _show_costs(config: Config, *, as_json: bool) -> None:
    config = Parts().named_in(config)
    refuse_unused(config, set_by_user(config))
    devices.set_up(config.micro_batch_size)
    unseen = config.data.name in NAMED_SETS or (config.data.is_files and not config.data.dir)
    info = describe(config.data) if unseen else open_task(config.data).info
    costs = estimate_costs(Learner(fit_ticks(config, info), info, devices.data_mesh()))
    if not is_primary():
        return
    if as_json:
        print_json(costs)
        return
    counts = {**costs["parameters_by_part"], "total": costs["parameters"]}
    print_table(("part", "parameters"), [(part, f"{n:,}") for part, n in counts.items()])
    flops, memory = costs["flops_per_step"], costs["bytes_per_device"]
    print(
        f"\nFLOPs: {flops:.3g} a step of {config.data.batch_size} {info.noun}, "
        f"{flops * config.train.steps:.3g} for {config.train.steps:,} steps\n"
        f"Memory per device, on {costs['devices']} × {costs['device_kind']}: "
        f"{decimal(memory['total'])} ({decimal(memory['state'])} state and batch, "
        f"{decimal(memory['working'])} working)"
    )
