"""The `train.*` options."""

from tide_jax.config.section import Section, option


class TrainConfig(Section):
    """How long a run lasts, where it starts, and what it records."""

    steps: int = option(50_000, "Optimiser steps.", least=1, below=2**31)
    epochs: float = option(
        0.0,
        "Set steps for so many passes over the set, or four warm-ups if more; 0 never.",
        least=0,
    )
    attempt_steps: int = option(
        0,
        "Start again from new weights after so many steps, and end with the attempt that scored "
        "best; 0 never.",
        least=0,
    )
    log_every: int = option(50, "Steps between rows of metrics.jsonl.", least=1)
    monitor_every: int = option(
        100, "Steps between the costly stability figures; 0 never.", least=0
    )
    eval_every: int = option(1000, "Steps between evaluations; 0 only at the end.", least=0)
    eval_examples: int = option(0, "Evaluate on at most so many examples; 0 for all.", least=0)
    checkpoint_every: int = option(1000, "Steps between checkpoints; 0 only at the end.", least=0)
    keep_checkpoints: int = option(2, "Recent checkpoints to keep, besides the best.", least=2)
    max_skipped: int = option(25, "Stop after so many non-finite steps in a row.", least=1)
    shard_parameters: bool = option(False, "Split weights and optimiser state over the devices.")
    init_from: str = option("", "Fine-tune: start from the weights in this workdir.")
    init_checkpoint: str = option("latest", "Which of its checkpoints: latest, best or a step.")

    @property
    def has_attempts(self) -> bool:
        """Whether the run is long enough to start again."""
        return 0 < self.attempt_steps < self.steps
