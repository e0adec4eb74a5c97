"""Which connections a circuit has, and the weights that they start with."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from tide_jax.circuit.populations import Neurons, listed, unknown_population
from tide_jax.errors import TideError

Pair = tuple[str, str]
"""A pathway's populations, as (target, source)."""

BLOCKS = ("ee", "ei", "ie", "ii")
"""The pathways between the two signs. "ei" leads to the excitatory neurons from the inhibitory."""


class Connections(Mapping[Pair, Any]):
    """The checked connections of a circuit. A pair maps to a probability or to a matrix.

    Attributes:
        neurons: The neurons that they connect.
        shares: The share of the possible connections that exists, as (target, source) population.
        is_partial: Whether some connections may be absent, so that the circuit needs a mask.
    """

    def __init__(
        self, neurons: Neurons, given: Mapping[Pair, Any], is_partial: bool = False
    ) -> None:
        if not isinstance(given, Mapping):
            raise TideError('The connections are a dictionary, such as {("E", "E"): 0.2}.')
        self.neurons = neurons
        checked = {pair: self._checked(pair, value) for pair, value in given.items()}
        place = {name: index for index, name in enumerate(neurons.slices)}
        order = sorted(checked, key=lambda pair: (place[pair[0]], place[pair[1]]))
        self._pairs = {pair: checked[pair] for pair in order if np.any(checked[pair])}
        self._matrices = {pair: x for pair, x in self._pairs.items() if np.ndim(x)}
        self.shares = np.zeros((len(place),) * 2)
        for (target, source), x in self._pairs.items():
            self.shares[place[target], place[source]] = np.mean(x > 0) if np.ndim(x) else x
        self.is_partial = bool(is_partial or self._matrices or self.shares.min() < 1)
        self._check_way_through()

    def __getitem__(self, pair: Pair) -> Any:
        return self._pairs[pair]

    def __iter__(self) -> Iterator[Pair]:
        return iter(self._pairs)

    def __len__(self) -> int:
        return len(self._pairs)

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, Mapping) and list(self) == list(other)
        return is_alike and all(np.array_equal(self[pair], other[pair]) for pair in self)  # type: ignore[index]

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        return repr({pair: "a matrix" if np.ndim(x) else x for pair, x in self.items()})

    def draw_mask(self, key: PRNGKeyArray, self_connections: bool) -> Bool[Array, "target source"]:
        """Draw which connections exist. Those of a matrix are as it says, even on its diagonal."""
        mask = jax.random.bernoulli(key, by_neuron(self.shares.astype(np.float32), self.neurons))
        if not self_connections:
            mask &= ~jnp.eye(self.neurons.size, dtype=bool)
        if not self._matrices:
            return mask
        is_given, weights = self._laid_out(self._matrices)
        return jnp.where(is_given, weights > 0, mask)

    def draw_weights(
        self, keys: Sequence[PRNGKeyArray], taps: tuple[int, ...], radius: float
    ) -> Float[Array, "*taps source target"]:
        """Draw the sizes of the first weights, before the mask, from a key for each of `BLOCKS`."""
        sample = jax.random.exponential if radius else jax.random.uniform
        counts = {name.lower(): len(x) for name, x in self.neurons.signed.items()}
        ee, ei, ie, ii = (
            sample(key, (*taps, counts[source], counts[target]), jnp.float32)
            for key, (target, source) in zip(keys, map(tuple, BLOCKS), strict=True)
        )
        scales = self.first_scales(self.shares, math.prod(taps), radius).astype(np.float32)
        weights = jnp.block([[ee, ie], [ei, ii]])
        weights *= jnp.broadcast_to(by_neuron(scales.T, self.neurons), weights.shape)
        measured = {pair: x for pair, x in self._matrices.items() if x.dtype != bool}
        if not measured:
            return weights
        is_given, given = self._laid_out(measured)
        if radius:
            signs, owner = self.neurons.each("sign"), self.neurons.owner
            given *= radius / _reach(given * signs)
            # The drawn weights were balanced without these, so the whole may now be stronger.
            drawn = (scales * self.shares * math.prod(taps))[np.ix_(owner, owner)]
            outlier = np.abs(np.linalg.eigvals(np.where(is_given, given, drawn) * signs)).max()
            factor = float(radius / max(outlier, radius))
            weights, given = weights * factor, given * factor
        is_given, given = (np.broadcast_to(x.T, weights.shape) for x in (is_given, given))
        return jnp.where(is_given, given / math.prod(taps), weights)

    def first_scales(self, shares: np.ndarray, taps: int, radius: float) -> np.ndarray:
        """Return what the random weights of each (target, source) population are multiplied by.

        Without a radius they are uniform, and a fully connected neuron's weights of each sign sum
        to about 1. With one they are exponential, and inhibition cancels excitation on average.
        Their eigenvalues then fill a disc whose radius follows from the variances (Rajan and
        Abbott, 2006).
        """
        populations = self.neurons.populations
        signs = np.array([x.sign for x in populations])
        sources = taps * np.array([x.size for x in populations])
        same_sign = signs[:, None] == signs[None]
        if not radius:
            return 2 / np.maximum(((shares > 0) * sources) @ same_sign, sources)
        received = np.maximum((shares * sources) @ same_sign, 1)
        variance = (sources * shares * (2 - shares) / received**2).sum(1)
        # Where one sign is missing, nothing cancels the other, so its weights must sum to little.
        lacks_a_sign = ~((shares @ (signs > 0) > 0) & (shares @ (signs < 0) > 0))
        scales = radius / np.sqrt(variance + 2 * lacks_a_sign)[:, None] / received
        # The mean weights between whole populations have eigenvalues of their own.
        outlier = np.abs(np.linalg.eigvals(scales * shares * sources * signs)).max()
        return scales * radius / max(outlier, radius)

    def _laid_out(self, matrices: Mapping[Pair, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return where these matrices lie among all (target, source) neurons, and their values."""
        values, slices = np.full((self.neurons.size,) * 2, np.nan, np.float32), self.neurons.slices
        for (target, source), matrix in matrices.items():
            values[slices[target], slices[source]] = matrix
        return ~np.isnan(values), np.nan_to_num(values)

    def _checked(self, pair: Any, value: Any) -> Any:
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise TideError(
                f'A connection is keyed by (target, source), as in ("E", "PV"), not {pair!r}.'
            )
        for name in pair:
            if name not in self.neurons.slices:
                raise unknown_population(name, self.neurons, f"The connection {pair}")
        what = f"The connection to {pair[0]} from {pair[1]}"
        try:
            given = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
            matrix = given.astype(np.float64)
        except (TypeError, ValueError):
            raise TideError(f"{what} must be a probability or a matrix of numbers.") from None
        if not matrix.ndim:
            if not 0 <= matrix <= 1:
                raise TideError(
                    f"{what} is {value}, and a probability is from 0 to 1. The sign comes from "
                    "the source population, and weights are given as a matrix."
                )
            return float(matrix)
        wanted = tuple(len(self.neurons.groups[name]) for name in pair)
        if matrix.shape != wanted:
            hint = " Transpose it." * (matrix.shape == wanted[::-1])
            raise TideError(
                f"{what} has the shape {matrix.shape}, and must have {wanted}: a row for each "
                f"target and a column for each source.{hint}"
            )
        if not np.isfinite(matrix).all():
            raise TideError(f"{what} has NaN or infinite entries. Write 0 for no connection.")
        if (matrix < 0).any():
            raise TideError(
                f"{what} has a negative weight, {matrix.min():g}. Give the weights' sizes: their "
                f"sign is that of {pair[1]}."
            )
        return matrix.astype(bool if given.dtype == bool else np.float32)

    def _check_way_through(self) -> None:
        neurons, slices = self.neurons, self.neurons.slices
        reached, read = neurons.each("input"), neurons.each("readout")
        for flag, marks in (("input", reached), ("readout", read)):
            if not marks.any():
                raise TideError(f"No population has {flag}=True, so the circuit can do no work.")
        while not (reached & read).any():
            before = reached.sum()
            for (target, source), x in self.items():
                active = reached[slices[source]]
                reached[slices[target]] |= x @ active > 0 if np.ndim(x) else active.any()
            if reached.sum() == before:
                inputs, outputs = (
                    listed(x.name for x in neurons.populations if getattr(x, flag))
                    for flag in ("input", "readout")
                )
                raise TideError(
                    f"No path of connections leads from the input ({inputs}) to the readout "
                    f"({outputs}). Each connection is keyed by (target, source), in that order."
                )


def by_neuron(table: ArrayLike, neurons: Neurons) -> Array:
    """Expand a value for each pair of populations to one for each pair of neurons."""
    return jnp.asarray(table)[neurons.owner][:, neurons.owner]


def _reach(weights: np.ndarray) -> float:
    """Return the spectral radius, or half of the largest singular value if that is more.

    The two are about equal for a random matrix, but one without loops has a radius of 0.
    """
    return max(np.abs(np.linalg.eigvals(weights)).max(), np.linalg.norm(weights, 2) / 2)
