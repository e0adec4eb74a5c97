"""Our sheet in PyTorch, with our weights. The channels are last, which is its quicker layout."""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional


class TorchSheet:
    """A sheet of two populations on a batch of pictures.

    Args:
        model: Our `Sheet`.
        params: Its parameters, as NumPy arrays.
        x: Its normalised inputs, (batch, row, column, channel).
    """

    def __init__(self, model: Any, params: dict[str, Any], x: np.ndarray) -> None:
        circuit = model.blueprint
        flat = {**params["filter"], "kernel": params["classifier"]["kernel"]}
        flat |= {"offset": params["classifier"]["bias"], "scale": params["scale"]}
        flat |= {"w": params["w_recurrent"]}
        self.p = {name: torch.tensor(x, requires_grad=True) for name, x in flat.items()}
        self.x, self.sizes = (
            torch.tensor(x).permute(0, 3, 1, 2),
            [x.size for x in circuit.populations],
        )
        self.share, self.noise, self.sign = (
            torch.tensor(values, dtype=torch.float32)[:, None, None]
            for values in (circuit.share, circuit.deviation, circuit.neurons.each("sign"))
        )
        self._compiled = functools.cache(lambda: torch.compile(self._tick, dynamic=False))

    @classmethod
    def untrained(cls, config: Any, info: Any, inputs: np.ndarray) -> "TorchSheet":
        """Return a recipe's sheet with its first weights, which JAX draws on the CPU."""
        import jax

        from tide_jax.models import build_model
        from tide_jax.models.variables import initial_variables

        jax.config.update("jax_platforms", "cpu")
        model = build_model(config, info)
        params = jax.device_get(initial_variables(model, info, jax.random.key(0))["params"])
        return cls(model, params, np.asarray(info.normalise(inputs)))

    def _tick(self, r: Tensor, u: Tensor, w: Tensor, noisy: bool) -> Tensor:
        parts = (functional.conv2d(r, w, padding=1) + u).split(self.sizes, 1)
        h = torch.cat([h * (h.square().mean(1, True) + 1e-6).rsqrt() for h in parts], 1)
        h = h * self.p["scale"][:, None, None]
        if noisy:  # randn_like is several times slower with the channels last.
            draws = torch.randn(h.permute(0, 2, 3, 1).shape, device=h.device)
            h = h + self.noise * draws.permute(0, 3, 1, 2)
        return r.lerp(h.relu(), self.share)

    def logits(self, lead: int, span: int, *, noisy: bool, compiled: bool) -> Tensor:
        """Run `lead` ticks without a gradient and `span` with one. Return (place, class)."""
        p, tick = self.p, self._compiled() if compiled else self._tick
        w = (p["w"].permute(3, 2, 0, 1) * self.sign).contiguous(memory_format=torch.channels_last)
        u = functional.conv2d(self.x, p["weights"].permute(3, 2, 0, 1), p["bias"], padding=1)
        r = torch.zeros_like(u)
        with torch.no_grad():
            for _ in range(lead):
                r = tick(r, u, w, noisy)
        r.requires_grad_(span > 0)  # The tick is then compiled once for all that have a gradient.
        for _ in range(span):
            r = tick(r, u, w, noisy)
        logits = r[:, : self.sizes[0]].permute(0, 2, 3, 1) @ p["kernel"] + p["offset"]
        return logits.flatten(0, 2)

    def train_step(self, optimiser: Any, labels: Tensor, span: int, compiled: bool) -> None:
        """Take a step on `span` ticks, after as many without a gradient. −1 is not graded."""
        logits = self.logits(span, span, noisy=True, compiled=compiled)
        optimiser.zero_grad()
        functional.cross_entropy(logits, labels, ignore_index=-1).backward()
        torch.nn.utils.clip_grad_norm_(self.p.values(), 1.0)
        optimiser.step()
        with torch.no_grad():
            self.p["w"].clamp_(min=0)
