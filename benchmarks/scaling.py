"""Estimate memory per device and bytes exchanged per step, by compiling for virtual CPU devices.

The step has an accelerator's plain operations. Nothing is allocated or run. It prints a table.

python benchmarks/scaling.py [--config=imagenet] [--devices 4 8 64] [--set KEY=VALUE ...]
"""

import argparse
import math
import re

import jax
from jax.sharding import Mesh
from rich.filesize import decimal

from tide_jax.config import load_config, override
from tide_jax.data import describe
from tide_jax.runtime.devices import set_up
from tide_jax.training import Learner
from tide_jax.training.costs import memory_per_device

COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
COLLECTIVE = re.compile(
    r" = (.*?) (all-reduce|all-gather|reduce-scatter|all-to-all|collective-permute)\("
)
ARRAY = re.compile(r"([a-z]+)(\d*)\[([\d,]*)\]")
CALLEE = re.compile(r"(?:body|calls|to_apply)=%([\w.-]+)")
TRIPS = re.compile(r'"known_trip_count":\{"n":"(\d+)"')


def bytes_sent(hlo: str, devices: int) -> float:
    """Return what one device sends in a run of a compiled program, with ring algorithms."""
    computations = {name: body for _, name, body in COMPUTATION.findall(hlo)}
    (entry,) = (name for is_entry, name, _ in COMPUTATION.findall(hlo) if is_entry)
    others = (devices - 1) / devices
    sent_per_byte_of_result = {
        "all-reduce": 2 * others,
        "all-gather": others,
        "all-to-all": others,
        "reduce-scatter": devices - 1,
        "collective-permute": 1,
    }

    def walk(name: str) -> float:
        total = 0.0
        for line in computations[name].splitlines():
            if collective := COLLECTIVE.search(line):
                total += size(collective[1]) * sent_per_byte_of_result[collective[2]]
            elif inside := sum(map(walk, CALLEE.findall(line))):
                trips = TRIPS.search(line)
                if " while(" in line and not trips:
                    raise ValueError(f"A loop of unknown length communicates: {line[:80]}")
                total += inside * (int(trips[1]) if trips else 1)
        return total

    return walk(entry)


def size(arrays: str) -> int:
    """Return the bytes of HLO types such as `(f32[3,4]{1,0}, pred[])`."""
    return sum(
        int(bits or 8) // 8 * math.prod(int(n) for n in shape.split(",") if n)
        for _, bits, shape in ARRAY.findall(arrays)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--config", default="imagenet")
    parser.add_argument("--devices", type=int, nargs="+", default=[4, 8, 64])
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", max(args.devices))
    set_up(max(args.devices))
    changes = {"model.tuned": False, **dict(pair.split("=", 1) for pair in args.set)}
    base = override(load_config(args.config), changes)

    print("| Devices | Sharded | Images per device and pass | State | Working | Total | Sent |")
    print("|---" * 7 + "|")
    for count in args.devices:
        for sharded in (False, True):
            config = override(base, {"train.shard_parameters": sharded})
            mesh = Mesh(jax.devices()[:count], ("data",))
            step = Learner(config, describe(config.data), mesh).compile()
            amounts = [*memory_per_device(step).values(), bytes_sent(step.as_text() or "", count)]
            cells = [count, "yes" if sharded else "no", config.micro_batch_size // count]
            row = " | ".join([*map(str, cells), *(decimal(round(x)) for x in amounts)])
            print(f"| {row} |", flush=True)


if __name__ == "__main__":
    main()
