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
        circuit, self.options = model.blueprint, model.config.sheet
        flat = {**params["filter"], "kernel": params["classifier"]["kernel"]}
        flat |= {"offset": params["classifier"]["bias"], "scale": params["scale"]}
        flat["w"] = params["w_recurrent"]
        if self.options.stencil == "cross":  # One convolution is quicker than five products.
            flat["w"] = np.zeros((3, 3, *flat["w"].shape[1:]), np.float32)
            flat["w"][*(1 + circuit.wired.offsets.T)] = params["w_recurrent"]
        self.exists = torch.tensor(flat["w"] != 0)
        self.inside = torch.tensor(~np.isnan(x[..., :1])).permute(0, 3, 1, 2)
        x = np.nan_to_num(x)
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
        """Return a recipe's sheet with its first weights."""
        import jax

        from tide_jax.models import build_model
        from tide_jax.models.variables import initial_variables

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
        r = r.lerp(h.relu(), self.share)
        return r * self.inside if self.options.walls else r

    def logits(self, lead: int, span: int, *, noisy: bool, compiled: bool) -> Tensor:
        """Run `lead` ticks without a gradient and `span` with one. Return (place, class).

        Where every few ticks of the span are graded, the places of each are given in turn.
        """
        p, tick = self.p, self._compiled() if compiled else self._tick
        w = (p["w"].permute(3, 2, 0, 1) * self.sign).contiguous(memory_format=torch.channels_last)
        u = functional.conv2d(self.x, p["weights"].permute(3, 2, 0, 1), p["bias"], padding="same")
        u = u.contiguous(memory_format=torch.channels_last)
        r, graded = torch.zeros_like(u), []
        with torch.no_grad():
            for _ in range(lead):
                r = tick(r, u, w, noisy)
        r.requires_grad_(span > 0)  # The tick is then compiled once for all that have a gradient.
        for now in range(1, span + 1):
            r = tick(r, u, w, noisy)
            graded += [r] * (now in self.options.graded_ticks[:-2])
        rates = torch.cat([*graded, r])[:, : self.sizes[0]].permute(0, 2, 3, 1)
        return (rates @ p["kernel"] + p["offset"]).flatten(0, 2)

    def train_step(self, optimiser: Any, labels: Tensor, compiled: bool) -> None:
        """Take a step with the recipe's mean lead, on a cross-entropy in which −1 is not graded."""
        logits = self.logits(
            mean_lead(self.options), self.options.span, noisy=True, compiled=compiled
        )
        labels = labels.repeat(len(logits) // len(labels))
        optimiser.zero_grad()
        functional.cross_entropy(logits, labels, ignore_index=-1).backward()
        torch.nn.utils.clip_grad_norm_(self.p.values(), 1.0)
        optimiser.step()
        with torch.no_grad():
            self.p["w"].clamp_(min=0).mul_(self.exists)


def mean_lead(options: Any) -> int:
    """Return the mean ticks that a training step runs without a gradient."""
    return round(options.lead * options.lead_share / 2)
