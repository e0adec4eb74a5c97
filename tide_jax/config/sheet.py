"""The `model.sheet.*` options."""

from tide_jax.config.section import Section, option


class SheetConfig(Section):
    """What a circuit at every site has: its grid, how it is trained, and when it has settled."""

    stencil: str = option(
        "square",
        "Whether a pixel hears all eight neighbours, or only the four that share a side with it.",
        choices=("square", "cross"),
    )
    walls: bool = option(
        False, "Give black pixels no neurons, so that nothing passes through them."
    )
    input_reach: int = option(1, "How many pixels or steps away the input filter reads.", least=0)
    input_init_scale: float = option(4.0, "Factor on the initial input filter.", above=0)

    span: int = option(12, "Ticks of a training step that have a gradient.", least=2)
    grade_every: int = option(
        0, "Grade every so many of those ticks, besides the last two; 0 only those two.", least=0
    )
    lead: int = option(
        24, "The most ticks that a step runs without a gradient, before its span.", least=0
    )
    lead_share: float = option(1.0, "The share of steps that have such a lead.", least=0, most=1)
    pool: int = option(
        4, "Batches of examples that go on from step to step; 0 starts each at rest.", least=0
    )
    lifetime: float = option(
        1.5, "The mean ticks that an example stays in the pool, for each of its places.", above=0
    )
    settle_weight: float = option(
        0.5, "Weight of the rates' squared change in a tick, once an example is solved.", least=0
    )
    rate_weight: float = option(0.4, "Weight of the mean rate, a metabolic cost.", least=0)

    patience: int = option(
        100, "An example has settled once its logits are still for so many ticks; 0 never.", least=0
    )
    ticks_per_place: int = option(
        2, "Give up on an example after about so many ticks for each of its places.", least=1
    )

    @property
    def graded_ticks(self) -> tuple[int, ...]:
        """The ticks of the span at which the loss is taken, counted from 1."""
        every = self.grade_every or self.span
        return tuple(sorted({*range(every, self.span, every), self.span - 1, self.span}))
