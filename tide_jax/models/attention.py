"""Cross-attention: the synchrony z asks the tokens one question a tick."""

import flax.linen as nn
from jaxtyping import Array, Bool, Float

from tide_jax.config.model import ModelConfig
from tide_jax.models.layers import LayerNorm, dropout, fan_in_uniform, linear


class CrossAttention(nn.Module):
    """a = LN(Attention(z·W_Q, tokens·W_K, tokens·W_V)·W_O), with z added inside if asked."""

    config: ModelConfig

    @nn.compact
    def __call__(
        self,
        latent: Float[Array, "batch latent"],
        tokens: Float[Array, "batch tokens features"],
        keep: Bool[Array, "batch heads tokens"] | None,
    ) -> tuple[Float[Array, "batch latent"], Float[Array, "batch heads tokens"]]:
        config = self.config
        batch, heads, width = latent.shape[0], config.heads, config.d_attn // config.heads
        shape = (tokens.shape[-1], config.d_attn)
        w_k = self.param("w_k", fan_in_uniform, shape).reshape(-1, heads, width)
        w_v = self.param("w_v", fan_in_uniform, shape).reshape(-1, heads, width)
        query = linear(config.d_attn, "query", bias=False)(latent).reshape(batch, heads, width)

        # W_K moves onto the query and W_V onto the result, so a tick reads only the tokens.
        probe = (query.swapaxes(0, 1) @ (w_k.transpose(1, 2, 0) * width**-0.5)).swapaxes(0, 1)
        weights = nn.softmax(probe @ tokens.mT)
        seen = dropout(weights, keep, config.dropout) @ tokens
        seen = (seen.swapaxes(0, 1) @ w_v.swapaxes(0, 1)).swapaxes(0, 1)

        drive = linear(latent.shape[-1], "output", bias=False)(seen.reshape(batch, config.d_attn))
        if config.attention_residual:
            drive += latent
        return LayerNorm(name="norm")(drive), weights
