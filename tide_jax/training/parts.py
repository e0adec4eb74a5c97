"""The parts of a run that a user can replace, given as objects or named in the config."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import flax.linen as nn
import optax
from jaxtyping import PyTree

from tide_jax.circuit import Circuit
from tide_jax.config import Config
from tide_jax.config.user_code import ARGUMENTS, GIVEN, import_part, is_code, name_of
from tide_jax.config.values import with_values
from tide_jax.errors import TideError
from tide_jax.models import Classifier, Output, Penalty
from tide_jax.models.base import Scalar
from tide_jax.models.circuits import described
from tide_jax.tasks import Task

PenaltyFunction = Callable[[PyTree, Output], Scalar | Penalty]
"""From the parameters and a batch's output to a term of the loss."""
Optimiser: TypeAlias = (
    optax.GradientTransformation | Callable[[optax.Schedule], optax.GradientTransformation]
)


@dataclasses.dataclass(frozen=True)
class Parts:
    """What `train` was given; see there. None leaves a part to the config."""

    task: Task | None = None
    model: type[Classifier] | None = None
    backbone: nn.Module | type[nn.Module] | None = None
    penalties: Mapping[str, PenaltyFunction] | Sequence[PenaltyFunction] = ()
    optimiser: Optimiser | None = None
    circuit: Circuit | None = None

    def named_keys(self) -> dict[str, str]:
        """Map each option that a given part replaces to the name that it then holds."""
        parts = {key: getattr(self, name) for key, name in ARGUMENTS.items() if name != "penalties"}
        return {key: name_of(part) for key, part in parts.items() if part is not None}

    def named_in(self, config: Config) -> Config:
        """Return a config that records these parts, so that a workdir says what it needs."""
        changes: dict[str, Any] = self.named_keys()
        if self.circuit is not None or config.model.circuit:
            own = config.model.circuit if self.circuit is None else self.circuit
            changes["model.circuit"] = described(own)
        if given := self._given_penalties():
            named = [x for x in config.loss.penalties if _short(x) not in given]
            changes["loss.penalties"] = (*named, *(GIVEN + name for name in given))
        return with_values(config, changes)

    def penalty_functions(self, config: Config) -> dict[str, PenaltyFunction]:
        """Return the given penalties and those that `config` names, by the name that is logged."""
        given = self._given_penalties()
        named = [name for name in config.loss.penalties if _short(name) not in given]
        if len(set(map(_short, named))) < len(named):
            raise TideError(f"Each of loss.penalties needs a name of its own: {named}.")
        return {_short(name): import_part(name, "loss.penalties") for name in named} | given

    def optimiser_for(self, config: Config) -> Optimiser | None:
        """Return what takes the place of AdamW or Muon, if anything does."""
        if self.optimiser is None and is_code(config.optim.kind):
            return import_part(config.optim.kind, "optim.kind")
        return self.optimiser

    def _given_penalties(self) -> dict[str, PenaltyFunction]:
        given: Any = [self.penalties] if callable(self.penalties) else self.penalties
        named = given if isinstance(given, Mapping) else {_short(name_of(x)): x for x in given}
        if len(named) < len(given) or not all(map(str.isidentifier, named)):
            raise TideError('Give each penalty a plain name of its own: penalties={"l1": ...}.')
        if not all(map(callable, named.values())):
            raise TideError("A penalty must be a function of (params, output).")
        return dict(named)


def _short(name: str) -> str:
    return name.partition(":")[2]
