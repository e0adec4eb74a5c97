"""From a config to its circuit, and what the models that are built on a circuit share."""

import contextlib
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import flax.linen as nn
import numpy as np
from jaxtyping import PyTree

from tide_jax.circuit import Circuit, Dense, Neurons, Population, Wiring, description, stability
from tide_jax.circuit.connections import BLOCKS, Connections
from tide_jax.config.model import CIRCUIT_FIELDS, ModelConfig
from tide_jax.config.user_code import import_part, is_code
from tide_jax.errors import TideError
from tide_jax.models.base import Classifier, Variables


def circuit_of(
    config: ModelConfig, wiring: Wiring | None = None, *, reads_inhibition: bool | None = None
) -> Circuit:
    """Return `model.circuit`, or else the paper's E and I, completed by the config's options.

    Args:
        config: The `model` section of a config.
        wiring: The wiring to use if the circuit names none. The default is dense.
        reads_inhibition: Whether the paper's I is read out. By default only synchrony reads it.
    """
    if config.circuit:
        circuit = _own_circuit(described(config.circuit))
    else:
        is_read = config.readout == "synchrony" if reads_inhibition is None else reads_inhibition
        e = Population("E", config.n_excitatory, +1, config.tau_e)
        i = Population("I", config.n_inhibitory, -1, config.tau_i, readout=is_read)
        circuit = _papers_circuit(
            (e, i), tuple(map(float, config.density)), bool(config.connectivity)
        )
    return completed(circuit, config, wiring)


def completed(circuit: Circuit, config: ModelConfig, wiring: Wiring | None = None) -> Circuit:
    """Fill the fields that a circuit leaves open from a config's options, and with this wiring."""
    options = {name: getattr(config, key) for name, key in CIRCUIT_FIELDS.items()}
    options["wiring"] = wiring or Dense()
    return circuit.clone(**{k: x for k, x in options.items() if getattr(circuit, k) is None})


def neurons_of(config: ModelConfig) -> Neurons:
    """Return the neurons of a config's circuit."""
    return circuit_of(config).neurons


def described(value: Any) -> str:
    """Return the text that stores a circuit, given the circuit, its module:name or that text."""
    if isinstance(value, str) and not is_code(value):
        return value
    found = import_part(value, "model.circuit") if isinstance(value, str) else value
    if isinstance(value, str) and callable(found) and not isinstance(found, Circuit | type):
        found = found()
    if not isinstance(found, Circuit):
        raise TideError(f"A circuit must be a tide_jax.circuit.Circuit, not {found!r}.")
    return found.to_json()


class Pinned(str):
    """A circuit's text in a model's own config, with the classes that it named at the time.

    A notebook may define such a class anew, and a model that exists then keeps the earlier one.
    """

    circuit: Circuit


def pinned(value: str) -> str:
    """Return `model.circuit` as `Pinned`, if it has classes of the user's and they are defined."""
    with contextlib.suppress(TideError):  # Only a model that needs the circuit is refused.
        if description.own_classes(text := described(value)):
            kept = Pinned(text)
            kept.circuit = _own_circuit(text)
            return kept
    return value


def import_classes(text: str) -> None:
    """Import the user's classes that a stored circuit needs. That runs their modules' code."""
    for name in description.own_classes(text):
        with contextlib.suppress(TideError):  # A script or a notebook may have defined it.
            import_part(name, "model.circuit")


class CircuitModel(Classifier):
    """A model that is built on a `Circuit`. Every analysis takes it.

    Its state has the field `rates`. Its `tick` takes `(context, state, intervention, noise)`, hands
    the last two to `Circuit.step`, and reports the activity "rates" and "inputs".

    Attributes:
        circuit_path: The names of the modules that lead from the model to its circuit.
    """

    circuit_path: ClassVar[tuple[str, ...]] = ("circuit",)
    neuron_field = "rates"

    @property
    def blueprint(self) -> Circuit:
        """The circuit without variables. Assign it to an attribute in `setup` to use it."""
        return circuit_of(self.config)

    @nn.nowrap
    def circuit_in(self, variables: Variables) -> Circuit:
        return self.blueprint.bind(self._circuits_part(variables))

    @nn.nowrap
    def circuit_blocks(self, params: PyTree) -> dict[str, Any]:
        """Return `Circuit.blocks` of the model's circuit.

        Args:
            params: The "params" collection of the model's variables.
        """
        return self.blueprint.blocks(self._circuits_part({"params": params})["params"])

    @nn.nowrap
    def spectra(self, params: PyTree) -> dict[str, float]:
        return stability.quick_spectra(self.circuit_blocks(params))

    @nn.nowrap
    def bounds(self) -> Mapping[str, tuple[float | None, float | None]]:
        return self.blueprint.bounds()

    @nn.nowrap
    def constrain(self, variables: Variables) -> Variables:
        if not self.blueprint.is_masked:
            return variables
        params = self.blueprint.constrained(self._circuits_part(variables))
        return self._with_circuits_part(variables, {"params": params})

    @nn.nowrap
    def with_connectivity(self, variables: Variables, given: Variables) -> Variables:
        wanted = _read_connectivity(self.config)
        is_new = not self._circuits_part(given).get("params")
        part = self.blueprint.thinned(self._circuits_part(variables), wanted, rescale=is_new)
        return self._with_circuits_part(variables, part)

    @nn.nowrap
    def _circuits_part(self, variables: Variables) -> dict[str, Any]:
        return {
            name: functools.reduce(lambda x, key: x.get(key, {}), self.circuit_path, collection)
            for name, collection in variables.items()
        }

    @nn.nowrap
    def _with_circuits_part(self, variables: Variables, part: Variables) -> Variables:
        def replaced(tree: Any, path: tuple[str, ...], new: Any) -> Any:
            return {**tree, path[0]: replaced(tree[path[0]], path[1:], new)} if path else new

        changed = {x: replaced(variables[x], self.circuit_path, y) for x, y in part.items()}
        return {**variables, **changed}


@functools.lru_cache(maxsize=32)
def _papers_circuit(
    populations: tuple[Population, ...], density: tuple[float, ...], is_partial: bool
) -> Circuit:
    pairs = {(x[0].upper(), x[1].upper()): y for x, y in zip(BLOCKS, density, strict=True)}
    return Circuit(populations, Connections(Neurons(populations), pairs, is_partial), parent=None)


def _own_circuit(text: str) -> Circuit:
    if isinstance(text, Pinned):
        return text.circuit
    # A notebook may define a class anew, and only the package's own cannot change.
    return description.from_json(text, Circuit) if description.own_classes(text) else _plain(text)


@functools.lru_cache(maxsize=8)
def _plain(text: str) -> Circuit:
    return description.from_json(text, Circuit)


def _read_connectivity(config: ModelConfig) -> np.ndarray:
    path, wanted = Path(config.connectivity).expanduser(), (config.d_model,) * 2
    try:
        mask = np.asarray(np.load(path))
    except (OSError, ValueError, EOFError) as error:
        raise TideError(
            f"Cannot read model.connectivity, {path}, as a .npy file: {error}"
        ) from error
    if mask.shape != wanted or mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        raise TideError(
            f"model.connectivity must hold only 0 and 1, in the shape {wanted}: (target, source), "
            f"with the {config.n_excitatory} E neurons first. {path} has {mask.dtype} of the shape "
            f"{mask.shape}."
        )
    return mask.astype(bool)
