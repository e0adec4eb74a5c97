"""TIDE in plain PyTorch, one line of code to one line of docs/model.md.

It is the parity oracle and the speed baseline: nothing here is fused, hoisted or tuned.
Parameters live in one flat dict. Matrices are (in, out), images NHWC, kernels HWIO.
It leaves out dropout and BatchNorm's running statistics.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

Named = dict[str, Any]

SCALES = (1, 2, 4, 8)
STAGES = ((128, 2, 1), (256, 2, 2), (512, 3, 2), (2048, 3, 1))
"""The width, depth and stride of each stage of Deep-HRF."""
DALE = ("w_ee", "w_ei", "w_ie", "w_ii", "lat_down", "lat_up")


@dataclasses.dataclass(frozen=True)
class Sizes:
    """The defaults are the MNIST and Fashion-MNIST model."""

    channels: int = 1
    classes: int = 10
    stem: tuple[int, int] = (32, 64)
    d_feat: int = 128
    d_model: int = 256
    d_sync: tuple[int, int, int] = (256, 128, 64)
    d_attn: int = 512
    heads: int = 8
    nlm_window: int = 25
    nlm_hidden: int = 4
    d_mem: int = 256
    d_head: int = 256
    ticks: int = 50
    wta_steps: int = 5
    tau_e: float = 20.0
    tau_i: float = 5.0
    attn_residual: bool = False
    sync_clamp: float = 0.0
    tbptt: int = 0
    deep: bool = False
    """Whether this is the ImageNet recipe: Deep-HRF in bfloat16, and its penalties."""


def init(s: Sizes, seed: int = 0) -> tuple[Named, Named]:
    """Return the parameters and the fixed neuron pairs."""
    torch.manual_seed(seed)
    n_e = round(0.8 * s.d_model)
    n = {"e": n_e, "i": s.d_model - n_e}
    d_z, p, pairs = sum(s.d_sync), {}, {}

    def uniform(bound: float, *shape: int) -> Tensor:
        return torch.empty(shape).uniform_(-bound, bound)

    def linear(name: str, d_in: int, d_out: int) -> None:
        p[name + ".w"], p[name + ".b"] = uniform(d_in**-0.5, d_in, d_out), torch.zeros(d_out)

    def norm(name: str, d: int) -> None:
        p[name + ".g"], p[name + ".b"] = torch.ones(d), torch.zeros(d)

    def kernel(name: str, k: int, c_in: int, c_out: int) -> None:
        p[name] = uniform((k * k * c_in) ** -0.5, k, k, c_in, c_out)

    c = s.stem[1]
    blocks = {
        "stem1": (3, s.channels, s.stem[0]),
        "stem2": (3, s.stem[0], c),
        "agg1": (1, len(SCALES) * c, s.d_feat),
        "agg2": (3, s.d_feat, s.d_feat),
    }
    fields = {f"cs{scale}": (scale, c) for scale in SCALES}
    if s.deep:
        c, blocks, fields = 64, {"stem": (7, s.channels, 64)}, {}
        for stage, (width, depth, _) in enumerate(STAGES):
            fields |= {f"cs{stage}": (2, c)} if stage < 3 else {}
            blocks[f"skip{stage}"] = (1, c, width)
            for index in range(2 * depth):
                blocks[f"conv{stage}.{index}"], c = (3, c, width), width
    for name, (k, c_in, c_out) in blocks.items():
        kernel(name + ".k", k, c_in, c_out)
        norm(name + ".bn", c_out)
    for name, (scale, c) in fields.items():
        kernel(name + ".centre", 1 if scale == 1 else 3, 1, c)
        kernel(name + ".surround", 2 * scale + 1, 1, c)
        p[name + ".gains"] = torch.tensor([1.0, 0.5])
        norm(name + ".bn", c)

    p["w_k"] = uniform(s.d_feat**-0.5, s.d_feat, s.d_attn)
    p["w_v"] = uniform(s.d_feat**-0.5, s.d_feat, s.d_attn)
    p["w_q"] = uniform(d_z**-0.5, d_z, s.d_attn)
    p["w_o"] = uniform(s.d_attn**-0.5, s.d_attn, d_z)
    norm("attn_norm", d_z)

    m, h = s.nlm_window, s.nlm_hidden
    for to in "ei":
        for source in "ei":
            p[f"w_{to}{source}"] = torch.rand(n[source], n[to]) * 2 / n[source]
        p[f"w_in_{to}"] = uniform(d_z**-0.5, d_z, n[to])
        p[f"rms_{to}"] = torch.ones(n[to])
        p[f"rate0_{to}"] = torch.rand(n[to]) * n[to] ** -0.5
        p[f"trace0_{to}"] = torch.rand(n[to], m) * (n[to] + m) ** -0.5
        norm(f"nlm_{to}.norm", m)
        p[f"nlm_{to}.w1"] = uniform((m + 2 * h) ** -0.5, m, 2 * h, n[to])
        p[f"nlm_{to}.b1"] = torch.zeros(n[to], 2 * h)
        p[f"nlm_{to}.temperature"] = torch.ones(n[to])
        p[f"nlm_{to}.w2"] = uniform((h + 2) ** -0.5, h, 2, n[to])
        p[f"nlm_{to}.b2"] = torch.zeros(n[to], 2)

    p["lat_down"] = torch.rand(n["e"], n["i"]) * n["e"] ** -0.5
    p["lat_up"] = torch.rand(n["i"], n["e"]) * 4 / (n["i"] * n["e"] ** 0.5)
    p["lat_gain"] = torch.tensor(0.1)

    for xy, d in zip(("ee", "ei", "ii"), s.d_sync, strict=True):
        picks = torch.randperm(n[xy[0]] * n[xy[1]])[:d]
        pairs[xy] = (picks // n[xy[1]], picks % n[xy[1]])
        p[f"sync_{xy}.decay"] = torch.zeros(d)
        linear(f"sync_{xy}.proj", d, 2 * d)
        norm(f"sync_{xy}.norm", d)
    norm("sync_norm", d_z)

    linear("mem_rec", s.d_mem, d_z)
    linear("mem_proj", d_z, s.d_mem)
    linear("mem_read", s.d_mem + d_z, s.d_mem)
    p["mem_kappa"] = torch.tensor(1.0)
    linear("head1", d_z + s.d_mem, 2 * s.d_head)
    norm("head_norm", s.d_head)
    linear("head2", s.d_head, s.classes)
    return {k: v.requires_grad_() for k, v in p.items()}, pairs


def _linear(p: Named, name: str, x: Tensor) -> Tensor:
    return x @ p[name + ".w"] + p[name + ".b"]


def _layer_norm(p: Named, name: str, x: Tensor) -> Tensor:
    return F.layer_norm(x, x.shape[-1:], p[name + ".g"], p[name + ".b"], 1e-5)


def _rms(x: Tensor) -> Tensor:
    return x * torch.rsqrt(x.square().mean(-1, keepdim=True) + 1e-6)


def _conv(x: Tensor, k: Tensor, stride: int = 1) -> Tensor:
    groups = x.shape[1] // k.shape[2]
    return F.conv2d(x, k.permute(3, 2, 0, 1), None, stride, k.shape[0] // 2, groups=groups)


def _bn(p: Named, name: str, x: Tensor) -> Tensor:
    return F.batch_norm(x, None, None, p[name + ".bn.g"], p[name + ".bn.b"], training=True)


def _conv_bn(p: Named, name: str, x: Tensor, stride: int = 1) -> Tensor:
    return _bn(p, name, _conv(x, p[name + ".k"], stride))


def _centre_surround(p: Named, name: str, x: Tensor) -> Tensor:
    w_c, w_s = p[name + ".gains"]
    y = w_c * _conv(x, p[name + ".centre"]) - w_s * _conv(x, p[name + ".surround"])
    return _bn(p, name, y).relu()


def _tokens(x: Tensor) -> Tensor:
    """Add the sine then cosine of the row, and the sine then cosine of the column."""
    grid, quarter = x.shape[2], x.shape[1] // 4
    places, steps = (torch.arange(n, device=x.device) for n in (grid, quarter))
    angle = places[:, None] * 10000.0 ** (-steps / quarter)
    wave = torch.cat([angle.sin(), angle.cos()], -1)
    code = torch.cat([wave.repeat_interleave(grid, 0), wave.repeat(grid, 1)], -1)
    return x.flatten(2).transpose(1, 2) + code.to(x.dtype)


def shallow_backbone(p: Named, images: Tensor) -> Tensor:
    x = _conv_bn(p, "stem2", _conv_bn(p, "stem1", images.permute(0, 3, 1, 2)).relu()).relu()
    branches = [F.adaptive_avg_pool2d(_centre_surround(p, f"cs{s}", x), 8) for s in SCALES]
    return _tokens(_conv_bn(p, "agg2", _conv_bn(p, "agg1", torch.cat(branches, 1)).relu()).relu())


def deep_backbone(p: Named, images: Tensor) -> Tensor:
    with torch.autocast(images.device.type, torch.bfloat16, cache_enabled=False):
        x = F.max_pool2d(_conv_bn(p, "stem", images.permute(0, 3, 1, 2), 2).relu(), 3, 2, 1)
        for stage, (_, depth, stride) in enumerate(STAGES):
            x = x + _centre_surround(p, f"cs{stage}", x) if stage < 3 else x
            for block in range(depth):
                y = _conv_bn(p, f"conv{stage}.{2 * block}", x, 1 if block else stride).relu()
                y = _conv_bn(p, f"conv{stage}.{2 * block + 1}", y)
                x = (y + (x if block else _conv_bn(p, f"skip{stage}", x, stride))).relu()
    return _tokens(x.float())


def _nlm(p: Named, name: str, trace: Tensor, tau: float) -> Tensor:
    age = torch.arange(trace.shape[-1] - 1, -1, -1, dtype=trace.dtype, device=trace.device)
    x = _layer_norm(p, name + ".norm", trace * torch.softmax(-age / tau, 0))
    x = torch.einsum("bnm,mhn->bnh", x, p[name + ".w1"]) + p[name + ".b1"]
    x = F.glu(x / p[name + ".temperature"][:, None])
    return F.glu(torch.einsum("bnh,hon->bno", x, p[name + ".w2"]) + p[name + ".b2"])[..., 0]


def _sync(p: Named, pairs: Named, s: Sizes, rate: Named, sums: Named) -> tuple[Tensor, Named]:
    streams, new = [], {}
    for xy, (a, b) in pairs.items():
        keep = torch.exp(-p[f"sync_{xy}.decay"])
        nu = keep * sums[xy][0] + rate[xy[0]][:, a] * rate[xy[1]][:, b]
        xi = keep * sums[xy][1] + 1
        if s.sync_clamp:
            nu = nu.clamp(-s.sync_clamp, s.sync_clamp)
        new[xy] = (nu, xi)
        stream = F.glu(_linear(p, f"sync_{xy}.proj", nu / torch.sqrt(xi + 1e-8)))
        streams.append(_layer_norm(p, f"sync_{xy}.norm", stream))
    return _layer_norm(p, "sync_norm", torch.cat(streams, -1)), new


def tick(
    p: Named, pairs: Named, s: Sizes, keys: Tensor, values: Tensor, state: tuple[Any, ...]
) -> tuple[tuple[Any, ...], Named]:
    """Return the next state, and the tick's logits with what the losses need."""
    rate, trace, sums, z, memory, velocity = state
    tau = {"e": s.tau_e, "i": s.tau_i}
    query = (z @ p["w_q"]).view(len(z), s.heads, 1, -1)
    weights = torch.softmax(query @ keys.mT / math.sqrt(query.shape[-1]), -1)
    drive = (weights @ values).flatten(1) @ p["w_o"]
    drive = _layer_norm(p, "attn_norm", drive + z if s.attn_residual else drive)

    u, h, new = {}, {}, {}
    for k in "ei":
        u[k] = drive @ p[f"w_in_{k}"]
        current = rate["e"] @ p[f"w_{k}e"] - rate["i"] @ p[f"w_{k}i"] + u[k]
        h[k] = _rms(current) * p[f"rms_{k}"] + _nlm(p, f"nlm_{k}", trace[k], tau[k])
        new[k] = rate[k] + (h[k].relu() - rate[k]) / tau[k]

    winners = new["e"]
    for _ in range(s.wta_steps):
        feedback = (winners @ p["lat_down"]).relu() @ p["lat_up"]
        winners = (new["e"] - p["lat_gain"] * feedback).relu()
    rate = {"e": winners, "i": new["i"]}
    trace = {k: torch.cat([trace[k][..., 1:], rate[k][..., None]], -1) for k in "ei"}
    z, sums = _sync(p, pairs, s, rate, sums)

    ratio = new["e"].abs().mean(-1) / (new["i"].abs().mean(-1) + 1e-8)
    error = (_linear(p, "mem_rec", _rms(memory).detach()) - z.detach()).square()
    retention = torch.sigmoid(-p["mem_kappa"] * (ratio.detach() - 4).abs())
    gate = (error.sum(-1) > 0.5) * (1 - retention)
    velocity = 0.9 * velocity + gate[:, None] * _linear(p, "mem_proj", z)
    memory = memory + velocity
    readout = _linear(p, "mem_read", torch.cat([_rms(memory), z], -1))

    hidden = F.glu(_linear(p, "head1", torch.cat([z, readout], -1)))
    logits = _linear(p, "head2", _layer_norm(p, "head_norm", hidden))
    seen = {"logits": logits, "recall": error.mean(), "pre_wta": new["e"], "u": u, "h": h}
    return (rate, trace, sums, z, memory, velocity), seen


@functools.cache
def _part(function: Callable[..., Any], compiled: bool) -> Callable[..., Any]:
    """The backbone and the tick are compiled apart: a whole pass would be unrolled 50 times."""
    return torch.compile(function, dynamic=False) if compiled else function


def _cut(x: Any) -> Any:
    """Stop the gradient. The result still asks for one, so that the tick is compiled once."""
    if isinstance(x, Tensor):
        return x.detach().requires_grad_(torch.is_grad_enabled())
    return {k: _cut(v) for k, v in x.items()} if isinstance(x, dict) else tuple(map(_cut, x))


def forward(
    p: Named, pairs: Named, s: Sizes, images: Tensor, compiled: bool = False
) -> tuple[Tensor, Named]:
    """Return the logits (tick, batch, class) and what the losses need of the last tick."""
    tokens = _part(deep_backbone if s.deep else shallow_backbone, compiled)(p, images)
    batch = len(images)
    keys = (tokens @ p["w_k"]).unflatten(-1, (s.heads, -1)).transpose(1, 2).contiguous()
    values = (tokens @ p["w_v"]).unflatten(-1, (s.heads, -1)).transpose(1, 2).contiguous()
    rate = {k: p[f"rate0_{k}"].repeat(batch, 1) for k in "ei"}
    trace = {k: p[f"trace0_{k}"].repeat(batch, 1, 1) for k in "ei"}
    z, sums = _sync(p, pairs, s, rate, dict.fromkeys(pairs, (0.0, 0.0)))
    state = (rate, trace, sums, z, *(_cut(tokens.new_zeros(batch, s.d_mem)) for _ in "mv"))
    logits, recall = [], []
    for t in range(s.ticks):
        if s.tbptt and t and t % s.tbptt == 0:
            state = _cut(state)
        state, last = _part(tick, compiled)(p, pairs, s, keys, values, state)
        logits.append(last["logits"])
        recall.append(last["recall"])
    last |= {"rate": state[0], "z": state[3], "recall": torch.stack(recall).mean()}
    return torch.stack(logits), last


def perron(w: Tensor) -> Tensor:
    v = w.new_full((len(w),), 1 / len(w))
    for _ in range(10):
        v = F.normalize(v @ w, dim=0)
    return (v @ w).sum() / (v.sum() + 1e-12)


def losses(p: Named, s: Sizes, logits: Tensor, last: Named, labels: Tensor) -> Named:
    """Return every term of the objective, unweighted."""
    log_p = logits.log_softmax(-1)
    rows = torch.arange(len(labels), device=labels.device)
    ce = -log_p[:, rows, labels]
    certainty = 1 + (log_p.exp() * log_p).sum(-1) / math.log(s.classes)
    r_e, r_i = last["rate"]["e"], last["rate"]["i"]
    ratio = last["pre_wta"].abs().mean() / (r_i.abs().mean() + 1e-8)

    w_ee, w_ii = p["w_ee"].diagonal().mean(), p["w_ii"].diagonal().mean()
    force_e = (w_ee - 1) * r_e - p["w_ei"].mean() * r_i.mean(-1, keepdim=True) + last["u"]["e"]
    force_i = p["w_ie"].mean() * r_e.mean(-1, keepdim=True) - (w_ii + 1) * r_i + last["u"]["i"]
    energy = force_e.square().mean() / (2 * (1 - w_ee).abs().clamp(min=0.1))
    energy = energy + force_i.square().mean() / (2 * (1 + w_ii))
    gap_e, gap_i = ((last["rate"][k] - last["h"][k].relu()).square().sum(-1) for k in "ei")
    return {
        "task": (ce[ce.argmin(0), rows] + ce[certainty.argmax(0), rows]).mean() / 2,
        "ei": (ratio - 4).clamp(-50, 50).square(),
        "game_energy": energy.clamp(max=100) / s.d_model,
        "game_residual": ((gap_e + gap_i).mean() / s.d_model).clamp(max=100),
        "sync": last["z"].square().mean(),
        "spectral": (perron(p["w_ee"]) - 15).relu() ** 2 + (perron(p["w_ii"]) - 7).relu() ** 2,
        "recall": last["recall"],
    }


def train_step(
    p: Named,
    pairs: Named,
    s: Sizes,
    optimizer: Any,
    images: Tensor,
    labels: Tensor,
    compiled: bool = False,
) -> None:
    """One step of the paper's recipe, with the curriculum fully on."""
    term = losses(p, s, *forward(p, pairs, s, images, compiled), labels)
    loss = term["task"] + 1e-2 * term["ei"] + 1e-4 * term["sync"]
    if s.deep:
        loss = loss + 1e-3 * term["game_residual"] + 0.1 * term["spectral"]
    else:
        loss = loss + 1e-3 * term["game_energy"]
    optimizer.zero_grad()
    (loss + 1e-2 * term["recall"]).backward()
    torch.nn.utils.clip_grad_norm_(p.values(), 1.0)
    optimizer.step()
    with torch.no_grad():
        for name, value in p.items():
            if name in DALE or name.startswith(("rate0", "trace0")):
                value.clamp_(min=0)
            elif name.endswith(".decay"):
                value.clamp_(0, 15)
            elif name.endswith(("lat_gain", "mem_kappa", ".temperature")):
                value.clamp_(min=0.01)
