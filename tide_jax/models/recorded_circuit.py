"""The circuit that a recording's neurons make, with hidden ones beside them."""

import functools
from typing import NamedTuple

import numpy as np

from tide_jax.circuit import Circuit, Population
from tide_jax.data.recorded_spec import RecordedSpec
from tide_jax.data.recordings.neurons import Known


class Layout(NamedTuple):
    """A circuit, and where the recorded neurons lie in it.

    Attributes:
        circuit: It has a population for each area, cell type and sign, and a hidden one beside it.
        recorded: The place of each recorded neuron, in the order of the labels.
        known: What is known of all its neurons, in its own order.
    """

    circuit: Circuit
    recorded: np.ndarray
    known: Known


@functools.lru_cache(maxsize=8)
def layout_of(info: RecordedSpec, hidden: int, tau_e: float, tau_i: float) -> Layout:
    """Return a spec's circuit. Neurons whose sign is still open count as excitatory in it."""
    groups: dict[tuple[str, str, int, str], list[int]] = {}
    for number, (area, kind, sign) in enumerate(
        zip(info.areas, info.cell_types, info.signs, strict=True)
    ):
        origin = "inferred" if info.is_inferred[number] else "recorded"
        groups.setdefault((area, "" if kind in ("E", "I") else kind, sign, origin), []).append(
            number
        )
    sizes = {key: len(members) for key, members in groups.items()}
    sizes = dict(
        sorted((sizes | _hidden(sizes, hidden)).items(), key=lambda x: (x[0][0], -x[0][2]))
    )

    populations, rows, owners = [], [], []
    for key, size in sizes.items():
        area, kind, sign, origin = key
        letter = "I" if sign < 0 else "E" if sign else "open"
        name = "_".join(
            filter(None, [area, kind, letter * (origin == "inferred" or not kind), origin])
        )
        names = tuple(info.names[x] for x in groups.get(key, ()))
        tau = tau_i if sign < 0 else tau_e
        populations.append(
            Population(name, size, sign or 1, tau, area, True, key in groups, kind, names)
        )
        rows += [(x, kind, area, sign) for x in names or [name] * size]
        owners.append(groups.get(key, [-1] * size))
    known, numbers = Known(*zip(*rows, strict=True)), np.concatenate(owners)

    exists = np.pad(info.may_connect, (0, 1), constant_values=True)[np.ix_(numbers, numbers)]
    for pathway in info.absent_pathways:
        exists[np.ix_(*map(known.named, pathway.split("<")))] = False
    ends = np.cumsum([x.size for x in populations])
    parts = {x.name: slice(end - x.size, end) for x, end in zip(populations, ends, strict=True)}
    blocks = {(x, y): exists[parts[x], parts[y]] for x in parts for y in parts}
    connections = {pair: 1 if x.all() else x for pair, x in blocks.items()}
    recorded = np.argsort(numbers)[(numbers < 0).sum() :]
    return Layout(Circuit(populations, connections, parent=None), recorded, known)


def _hidden(
    sizes: dict[tuple[str, str, int, str], int], count: int
) -> dict[tuple[str, str, int, str], int]:
    """Share the hidden neurons out like the recorded ones of known sign. Each sign gets some."""
    given = {key[:3]: size for key, size in sizes.items() if key[3] == "recorded"}
    shares = {key: size / sum(given.values()) for key, size in given.items()}
    for sign, usual in ((1, 0.8), (-1, 0.2)):
        if all(key[2] != sign for key in given):
            shares["", "", sign] = usual
    return {(*key, "hidden"): max(round(count * x), 1) for key, x in shares.items() if count}
