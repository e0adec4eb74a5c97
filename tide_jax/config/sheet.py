"""The `model.sheet.*` options."""

from tide_jax.config.section import Section, option


class SheetConfig(Section):
    """What only the sheet has: how it is trained, and when it has settled."""

    span: int = option(12, "Ticks of a training step that have a gradient.", least=2)
    lead: int = option(24, "Before those, a step runs from 0 to so many ticks without.", least=0)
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
    input_init_scale: float = option(4.0, "Factor on the initial input filter.", above=0)
    patience: int = option(
        100, "An example has settled once its logits are still for so many ticks; 0 never.", least=0
    )
    ticks_per_place: int = option(
        2, "Give up on an example after about so many ticks for each of its places.", least=1
    )
