"""The options of a run, all together."""

from tide_jax.config.data import DataConfig
from tide_jax.config.eval import EvalConfig
from tide_jax.config.loss import LossConfig
from tide_jax.config.model import ModelConfig
from tide_jax.config.optim import OptimConfig
from tide_jax.config.section import Section, option, subsection
from tide_jax.config.train import TrainConfig
from tide_jax.errors import TideError


class Config(Section):
    """Every option. The defaults are the paper's MNIST recipe.

    Attributes:
        model: The model's kind, sizes and dynamics.
        loss: The terms of the objective.
        optim: The optimiser and its schedule.
        data: Which examples to learn from, and how they are fed.
        train: How long a run lasts, where it starts, and what it records.
        eval: How it is scored.
    """

    seed: int = option(42, "Seed of weights, data order and dropout.", least=0, below=2**31)
    model: ModelConfig = subsection(ModelConfig)
    loss: LossConfig = subsection(LossConfig)
    optim: OptimConfig = subsection(OptimConfig)
    data: DataConfig = subsection(DataConfig)
    train: TrainConfig = subsection(TrainConfig)
    eval: EvalConfig = subsection(EvalConfig)

    @property
    def micro_batch_size(self) -> int:
        """Examples in one pass through the model, over all devices."""
        return self.data.batch_size // self.optim.accumulation

    def check(self) -> None:
        super().check()
        if self.data.batch_size % self.optim.accumulation:
            raise TideError(
                f"data.batch_size ({self.data.batch_size}) must be a multiple of "
                f"optim.accumulation ({self.optim.accumulation})."
            )
        if self.train.attempt_steps and self.model.backbone.weights:
            raise TideError(
                "train.attempt_steps starts again from random weights, so it cannot go with "
                "model.backbone.weights."
            )
