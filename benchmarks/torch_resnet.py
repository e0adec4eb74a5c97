"""Our ResNet-18 under the feed-forward control's head, in PyTorch, with the channels last."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn


def _conv_norm(inputs: int, outputs: int, size: int, stride: int = 1) -> nn.Module:
    conv = nn.Conv2d(inputs, outputs, size, stride, size // 2, bias=False)
    return nn.Sequential(conv, nn.BatchNorm2d(outputs))


class _Block(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        stride = outputs // inputs
        first, second = _conv_norm(inputs, outputs, 3, stride), _conv_norm(outputs, outputs, 3)
        self.layers = nn.Sequential(first, nn.ReLU(inplace=True), second)
        self.shortcut = _conv_norm(inputs, outputs, 1, stride) if stride > 1 else nn.Identity()

    def forward(self, x: Tensor) -> Tensor:
        return (self.layers(x) + self.shortcut(x)).relu_()


def resnet_step(
    config: Any, images: Tensor, labels: Tensor, *, train: bool
) -> Callable[[bool], Any]:
    """Return a step of AdamW on NHWC images, or their answers. It takes whether to compile."""
    options, x = config.model, images.permute(0, 3, 1, 2)
    widths = [64] + [32 * 2**stage for stage in range(1, options.backbone.stages + 1) for _ in "ab"]
    narrow, tokens = options.d_attn // options.heads, (x.shape[2] >> options.backbone.stages) ** 2
    model: Any = nn.Sequential(
        *(_conv_norm(x.shape[1], 64, 3), nn.ReLU(inplace=True), nn.MaxPool2d(3, 2, 1)),
        *map(_Block, widths, widths[1:]),
        *(nn.Conv2d(widths[-1], narrow, 1), nn.Flatten()),
        *(nn.Linear(tokens * narrow, 2 * options.d_head), nn.GLU(), nn.LayerNorm(options.d_head)),
        nn.Linear(options.d_head, 10),
    )
    model = model.to(memory_format=torch.channels_last).train(train)
    optimiser = torch.optim.AdamW(model.parameters(), config.optim.lr, fused=True)
    forward = {False: model, True: torch.compile(model)}

    def learn(compiled: bool) -> None:
        optimiser.zero_grad()
        nn.functional.cross_entropy(forward[compiled](x), labels).backward()
        nn.utils.clip_grad_norm_(model.parameters(), config.optim.clip)
        optimiser.step()

    return learn if train else torch.no_grad()(lambda compiled: forward[compiled](x))
