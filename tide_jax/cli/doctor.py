"""`tide doctor`."""

import argparse
import collections
from collections.abc import Iterator
from typing import Any

from rich.filesize import decimal

from tide_jax.cli.output import print_json, print_table
from tide_jax.doctor.checkup import TOLERANCE, checkup
from tide_jax.runtime.console import note


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def run(args: argparse.Namespace) -> None:
    """Print what a bug report needs. Exit with 1 if the model does not run rightly here."""
    note("Checking this machine, which takes about a minute...")
    found = checkup()
    if args.json:
        print_json(found)
    else:
        print_table(("", ""), _rows(found))
        print("", *(found["advice"] or ["Nothing to change."]), sep="\n")
    if not found["healthy"]:
        raise SystemExit(1)


def _rows(found: dict[str, Any]) -> Iterator[tuple[str, object]]:
    yield from ((name, found[name]) for name in ("system", "processor"))
    yield from found["versions"].items()
    yield from (("NVIDIA GPU", card) for card in found["nvidia_gpus"])
    for kind, count in collections.Counter((found["devices"] or {}).get("kinds", ())).items():
        yield "devices", f"{count} × {kind}, {decimal(found['devices']['bytes_each'])} each"
    for name, value in found["limits"].items():
        if value is not None:
            yield (
                name.replace("_", " "),
                value if name in ("cores", "open_files") else decimal(value),
            )
    yield from found["settings"].items()
    for way, errors in (found["errors"] or {}).items():
        for name, most in TOLERANCE._asdict().items():
            verdict = "right" if errors[name] <= most else "WRONG"
            yield f"{name}, {way}", f"{verdict}: off by {errors[name]:.1e}, of {most:g} allowed"
    for name, error in (found["rounding"] or {}).items():
        yield f"{name}, at training's precision", f"off by {error:.1e}"
    if found["step_seconds"]:
        yield "a step of the demo", f"{found['step_seconds']:.3f} s"
    if found["cifar10_step_seconds"]:
        yield "a step of the paper's cifar10", f"{found['cifar10_step_seconds']:.3f} s"
    yield from ((f"FAILED: {name}", error) for name, error in found["failures"].items())
