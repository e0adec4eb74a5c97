"""The `eval.*` options."""

from tide_jax.config.section import Section, option


class EvalConfig(Section):
    """Scoring and prediction."""

    batch_size: int = option(128, "Examples per call of the model, over all devices.", least=1)
