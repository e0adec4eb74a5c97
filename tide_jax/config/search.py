"""The `model.search.*` options."""

from tide_jax.config.section import Section, option
from tide_jax.errors import TideError


class SearchConfig(Section):
    """What only a circuit that searches has: its constraints' neurons, and its evidence."""

    rule_neurons: int = option(48, "Neurons at a constraint; a candidate has d_model.", least=3)
    training_step: float = option(0.15, "δ: the evidence that a training step adds.", above=0)
    step: float = option(0.15, "δ in solving; 0 gives no evidence.", least=0)
    heat: float = option(0.7, "Factor on the evidence's noise in solving.", least=0)
    evidence_every: int = option(10, "Ticks between two additions, and between checks.", least=1)
    first_evidence: int = option(10, "The tick of an attempt at which the first is made.", least=0)
    restart_every: int = option(
        120, "The ticks of an attempt, after which it starts again.", least=1
    )
    most_ticks: int = option(
        100_000, "Give up on a problem after so many ticks.", least=1, below=2**31
    )

    def check(self) -> None:
        if self.restart_every % self.evidence_every:
            raise TideError(
                f"model.search.restart_every ({self.restart_every}) must be a multiple of "
                f"model.search.evidence_every ({self.evidence_every})."
            )
