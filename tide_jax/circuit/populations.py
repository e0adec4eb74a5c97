"""Populations, and where their neurons lie in a vector of rates."""

import dataclasses
import itertools
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tide_jax.errors import TideError, suggest

ACTIVE_RATE = 1e-3
"""A neuron counts as active above this rate, since rates decay towards 0 without reaching it."""


@dataclasses.dataclass(frozen=True)
class Population:
    """Neurons of one type, such as `Population("PV", 8, -1, tau=2, readout=False)`.

    Attributes:
        name: What connections, analyses and plots call it. It starts with a letter, and has only
            letters, digits and underscores.
        size: The number of neurons, at each site of the wiring.
        sign: +1 if they excite all their targets, or -1 if they inhibit them.
        tau: Their time constant τ, in the units of the circuit's `dt`.
        area: The brain area that they belong to. An analysis takes its name as it takes a
            population's, and the diagram groups by it. It makes no connections.
        input: Whether the external input reaches them.
        readout: Whether the model's answer is read from them.
        cell_type: A name that it shares with other populations, such as those of other areas. An
            analysis takes it as it takes an area.
        names: A name for each neuron, by which an analysis can pick it.
    """

    name: str
    size: int
    sign: int
    tau: float = 5.0
    area: str = ""
    input: bool = True
    readout: bool = True
    cell_type: str = ""
    names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in (self.name, *filter(None, (self.area, self.cell_type))):
            if not (isinstance(name, str) and re.fullmatch(r"[^\W\d_]\w*", name)):
                raise TideError(
                    f"{name!r} cannot name a population or an area. Start with a letter, and use "
                    "only letters, digits and underscores, as in L23_E."
                )
        if not (isinstance(self.size, numbers.Integral) and self.size > 0):
            raise TideError(f"The size of {self.name} must be 1 or more, not {self.size!r}.")
        if self.sign not in (1, -1):
            raise TideError(
                f"The sign of {self.name} must be +1 for excitatory or -1 for inhibitory, "
                f"not {self.sign!r}."
            )
        if not (isinstance(self.tau, numbers.Real) and 0 < self.tau < math.inf):
            raise TideError(f"The tau of {self.name} must be a number above 0, not {self.tau!r}.")
        if len(self.names) not in (0, self.size):
            raise TideError(f"{self.name} has {self.size} neurons, and {len(self.names)} names.")
        for field in dataclasses.fields(self):  # NumPy's numbers become Python's.
            object.__setattr__(self, field.name, field.type(getattr(self, field.name)))


class Neurons:
    """The neurons at one site of a circuit, numbered from 0 in the order of its populations.

    Attributes:
        populations: The populations.
        size: The number of neurons.
        owner: The place of each neuron's population in `populations`, (neuron,).
        slices: Where each population lies, by its name.
        groups: The neurons that each name stands for: a population or an area. E and I stand for
            all excitatory and all inhibitory neurons, unless a population or area has that name.
        names: Each neuron's own name, or "" if it has none.
    """

    def __init__(self, populations: Iterable[Population]) -> None:
        self.populations = tuple(populations)
        _check(self.populations)
        sizes = [x.size for x in self.populations]
        self.size, self._ends = sum(sizes), list(itertools.accumulate(sizes))
        self.owner = np.repeat(np.arange(len(sizes)), sizes)
        self.slices = {
            x.name: slice(end - x.size, end)
            for x, end in zip(self.populations, self._ends, strict=True)
        }
        self.groups = {name: np.arange(self.size)[part] for name, part in self.slices.items()}
        for shared in map(self.each, ("area", "cell_type")):
            self.groups |= {
                x: np.flatnonzero(shared == x) for x in dict.fromkeys(shared.tolist()) if x
            }
        self.names = [name for x in self.populations for name in x.names or [""] * x.size]
        taken = {name.upper() for name in self.groups}
        self.groups |= {x: y for x, y in self.signed.items() if len(y) and x not in taken}

    @property
    def signed(self) -> dict[str, np.ndarray]:
        """All excitatory neurons under "E" and all inhibitory ones under "I". One may be empty."""
        signs = self.each("sign")
        return {"E": np.flatnonzero(signs > 0), "I": np.flatnonzero(signs < 0)}

    @property
    def has_both_signs(self) -> bool:
        """Whether there are excitatory and inhibitory neurons."""
        return len({x.sign for x in self.populations}) == 2

    def each(self, attribute: str) -> np.ndarray:
        """Return an attribute of the populations for each neuron, as `each("tau")` does.

        Args:
            attribute: Any attribute of `Population`.
        """
        return np.array([getattr(x, attribute) for x in self.populations])[self.owner]

    def named(self, name: str) -> np.ndarray:
        """Return the numbers of the neurons in a population, an area or a cell type.

        Args:
            name: One of `groups`, in capitals or not; or one of `names`.
        """
        if name and name in self.names:
            return np.array([self.names.index(name)])
        for known, members in self.groups.items():
            if known.lower() == str(name).lower():
                return members
        raise TideError(
            f"This circuit has no population or area {name!r}. It has {listed(self.groups)}."
        )

    def split(self, x: Array) -> list[Array]:
        """Split an array into a part for each population.

        Args:
            x: (..., neuron).
        """
        return jnp.split(x, self._ends[:-1], axis=-1)

    def take(self, x: Array, **wanted: Any) -> Array:
        """Keep the neurons of some populations, as `take(rates, sign=+1)` does.

        Args:
            x: (..., neuron).
            **wanted: The attributes that a population must have.
        """
        return self._joined(self.split(x), wanted)

    def by_sign(self, x: Array) -> tuple[Array, Array]:
        """Split an array into its excitatory and its inhibitory neurons.

        Args:
            x: (..., neuron).
        """
        parts = self.split(x)
        return self._joined(parts, {"sign": 1}), self._joined(parts, {"sign": -1})

    def merge(self, attribute: str, parts: dict[Any, Array]) -> Array:
        """Undo `take`, as `merge("sign", {+1: excitatory, -1: inhibitory})` does.

        Args:
            attribute: The attribute of the populations that tells the parts apart.
            parts: For each of its values, an array (..., neurons that have that value).
        """
        used, pieces = dict.fromkeys(parts, 0), []
        for population in self.populations:
            value = getattr(population, attribute)
            pieces.append(parts[value][..., used[value] : used[value] + population.size])
            used[value] += population.size
        return jnp.concatenate(pieces, -1)

    def pair_key(self, target: str, source: str) -> str:
        """Name a pathway in results: "ei" leads to E from I, and "e_from_pv" to E from PV.

        Args:
            target: A population's name.
            source: Another, or the same.
        """
        are_letters = all(len(name) == 1 for name in self.slices)
        return ("" if are_letters else "_from_").join((target, source)).lower()

    def _joined(self, parts: Sequence[Array], wanted: dict[str, Any]) -> Array:
        chosen = [
            part
            for part, population in zip(parts, self.populations, strict=True)
            if all(getattr(population, name) == value for name, value in wanted.items())
        ]
        return jnp.concatenate(chosen, -1) if chosen else parts[0][..., :0]


def listed(names: Iterable[str], most: int = 12) -> str:
    """Return the first few names for a message."""
    names = list(names)
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def unknown_population(name: object, neurons: Neurons, where: str) -> TideError:
    """Return the error for a name that is no population's."""
    return TideError(
        f"{where} names {name!r}, but the populations are {listed(neurons.slices)}. "
        + suggest(str(name), neurons.slices)
    )


def _check(populations: tuple[Population, ...]) -> None:
    if not populations or not all(isinstance(x, Population) for x in populations):
        raise TideError('A circuit needs a list of populations, such as [Population("E", 80, +1)].')
    names = [x.name for x in populations] + sorted({x.area for x in populations if x.area})
    names += sorted({x.cell_type for x in populations if x.cell_type})
    seen: set[str] = set()
    for name in names:
        if name.lower() in seen:
            raise TideError(
                f"Two populations or areas are called {name}. Give each a name of its own, which "
                "differs by more than its capitals."
            )
        seen.add(name.lower())
