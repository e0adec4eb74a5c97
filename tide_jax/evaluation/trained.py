"""What evaluation needs of a run."""

from typing import Protocol

from tide_jax.config import Config
from tide_jax.data import DataInfo
from tide_jax.models.base import Classifier, Variables
from tide_jax.workdir import Workdir


class Trained(Protocol):
    """A model with the weights of one checkpoint, as `tide_jax.load` returns it."""

    @property
    def workdir(self) -> Workdir: ...
    @property
    def config(self) -> Config: ...
    @property
    def info(self) -> DataInfo: ...
    @property
    def step(self) -> int: ...
    @property
    def model(self) -> Classifier: ...
    @property
    def variables(self) -> Variables: ...
