"""The `optim.*` options."""

from tide_jax.config.section import Section, option, subsection


class GroupClipConfig(Section):
    """A limit on the gradient's norm for each part of the model."""

    backbone: float = option(0.0, "Gradient norm limit of the backbone; 0 for none.", least=0)
    attention: float = option(0.0, "The same for the attention.", least=0)
    recurrent: float = option(0.0, "The same for the recurrent and lateral weights.", least=0)
    nlm: float = option(0.0, "The same for the neuron-level models.", least=0)
    sync: float = option(0.0, "The same for the synchronisation.", least=0)
    head: float = option(0.0, "The same for the memory and the head.", least=0)


class OptimConfig(Section):
    """How gradients become updates."""

    kind: str = option(
        "adamw",
        "AdamW; Muon for large free matrices and AdamW for the rest; or module:name, a function "
        "from a schedule to an Optax optimiser, as optax:lion.",
        choices=("adamw", "muon"),
        names_code=True,
    )
    lr: float = option(1e-3, "Peak learning rate; a cosine then takes it to 0.", above=0)
    backbone_lr_scale: float = option(1.0, "Factor on that rate for the backbone alone.", least=0)
    warmup_steps: int = option(1000, "Steps of the linear rise to that peak.", least=0)
    betas: tuple[float, float] = option((0.9, 0.999), "Adam's decay rates.", least=0, below=1)
    weight_decay: float = option(1e-4, "AdamW's decay, on weight matrices only.", least=0)
    clip: float = option(1.0, "Limit on the whole gradient's norm; 0 for none.", least=0)
    group_clip: GroupClipConfig = subsection(GroupClipConfig)
    accumulation: int = option(1, "Split each batch into so many passes, to save memory.", least=1)
    ema: float = option(
        0.0, "Decay of the weight average that is evaluated and loaded; 0 is off.", least=0, below=1
    )
