"""Counting what a compiled program does, from its text. A loop's body counts once for each trip."""

import math
import re
from typing import NamedTuple

_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_INSTRUCTION = re.compile(r"^\s*(?:ROOT )?%(\S+) = (.*?) ([a-z-]+)\((.*?)\)(?:,|$)")
_ARRAY = re.compile(r"[a-z]+(\d*)\[([\d,]*)\]")
_CALLEE = re.compile(r"(?:body|to_apply|calls)=%([\w.-]+)")
_TRIPS = re.compile(r'"known_trip_count":\{"n":"(\d+)"')
_KERNELS = ("fusion", "custom-call", "copy", "sort")
_CALLS = ("while", "call", "async-start")


class Counts(NamedTuple):
    """What one device does in a run of a program.

    Attributes:
        kernels: How many it launches.
        moved: The bytes that those read and write. Of an array with a row for each trip of a loop,
            a trip counts one row.
        exchanges: How many times it takes part in a collective.
        sent: The bytes that it sends, if the collectives run as rings.
    """

    kernels: float = 0
    moved: float = 0
    exchanges: float = 0
    sent: float = 0

    def plus(self, other: "Counts", times: int = 1) -> "Counts":
        """Add another's counts so many times."""
        return Counts(*(x + times * y for x, y in zip(self, other, strict=True)))


def count(text: str, devices: int) -> Counts:
    """Count the kernels and the traffic of a program for so many devices."""
    found = _COMPUTATION.findall(text)
    bodies, others = {name: body for _, name, body in found}, (devices - 1) / devices
    sent_per_byte = {"all-reduce": 2 * others, "all-gather": others, "all-to-all": others}
    sent_per_byte |= {"reduce-scatter": devices - 1, "collective-permute": 1}

    def walk(name: str, trips: int) -> Counts:
        total, types = Counts(), dict[str, str]()
        for line in bodies[name].splitlines():
            if not (parts := _INSTRUCTION.match(line)):
                continue
            result, types[parts[1]], operation, operands = parts[2], *parts.groups()[1:]
            given = "".join(types.get(x, "") for x in re.findall(r"%([\w.-]+)", operands))
            if (collective := operation.removesuffix("-start")) in sent_per_byte:
                size = _bytes(result)
                if operation in ("all-gather-start", "collective-permute-start"):
                    size -= _bytes(given)  # The result holds the operand too.
                total = total.plus(Counts(1, 0, 1, size * sent_per_byte[collective]))
            elif operation in _KERNELS:
                # A library call's last result is scratch space, which it need not touch.
                written = re.sub(r"[su]8\[\d+\]\S*\)$", "", result)
                total = total.plus(Counts(1, _bytes(written + given, trips)))
            elif operation in _CALLS and (callee := _CALLEE.search(line)):
                times = int(known[1]) if (known := _TRIPS.search(line)) else 1
                total = total.plus(walk(callee[1], times if times > 1 else trips), times)
        return total

    return walk(next(name for is_entry, name, _ in found if is_entry), 1)


def _bytes(types: str, trips: int = 1) -> float:
    """Return the size of types such as `(f32[3,4]{1,0}, pred[])`."""
    total = 0.0
    for bits, sizes in _ARRAY.findall(types):
        shape = [int(size) for size in sizes.split(",") if size]
        rows = trips if shape[:1] == [trips] else 1
        total += int(bits or 8) // 8 * math.prod(shape) / rows
    return total
