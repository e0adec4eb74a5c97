"""TIDE in plain PyTorch, one line of code to one line of docs/model.md.

It is the parity oracle and the speed baseline: nothing here is fused, hoisted or tuned.
Parameters live in one flat dict. Matrices are (in, out), images NHWC, kernels HWIO.
It covers the shallow backbone and leaves out dropout and BatchNorm's running statistics.
"""

import dataclasses
import math
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

Named = dict[str, Any]

SCALES = (1, 2, 4, 8)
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
    for name, (k, c_in, c_out) in blocks.items():
        kernel(name + ".k", k, c_in, c_out)
        norm(name + ".bn", c_out)
    for scale in SCALES:
        kernel(f"cs{scale}.centre", 1 if scale == 1 else 3, 1, c)
        kernel(f"cs{scale}.surround", 2 * scale + 1, 1, c)
        p[f"cs{scale}.gains"] = torch.tensor([1.0, 0.5])
        norm(f"cs{scale}.bn", c)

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


def _conv(x: Tensor, k: Tensor) -> Tensor:
    groups = x.shape[1] // k.shape[2]
    return F.conv2d(x, k.permute(3, 2, 0, 1), padding=k.shape[0] // 2, groups=groups)


def _bn_relu(p: Named, name: str, x: Tensor) -> Tensor:
    return F.batch_norm(x, None, None, p[name + ".g"], p[name + ".b"], training=True).relu()


def positions(grid: int, d: int) -> Tensor:
    """Sine then cosine of the row, sine then cosine of the column."""
    angle = torch.arange(grid)[:, None] * 10000.0 ** (-torch.arange(d // 4) / (d // 4))
    wave = torch.cat([angle.sin(), angle.cos()], -1)
    return torch.cat([wave.repeat_interleave(grid, 0), wave.repeat(grid, 1)], -1)


def backbone(p: Named, images: Tensor) -> Tensor:
    def block(name: str, x: Tensor) -> Tensor:
        return _bn_relu(p, name + ".bn", _conv(x, p[name + ".k"]))

    x = block("stem2", block("stem1", images.permute(0, 3, 1, 2)))
    branches = []
    for scale in SCALES:
        name = f"cs{scale}"
        w_c, w_s = p[name + ".gains"]
        y = w_c * _conv(x, p[name + ".centre"]) - w_s * _conv(x, p[name + ".surround"])
        branches.append(F.adaptive_avg_pool2d(_bn_relu(p, name + ".bn", y), 8))
    x = block("agg2", block("agg1", torch.cat(branches, 1)))
    return x.flatten(2).transpose(1, 2) + positions(8, x.shape[1]).to(x.dtype)


def _nlm(p: Named, name: str, trace: Tensor, tau: float) -> Tensor:
    age = torch.arange(trace.shape[-1] - 1, -1, -1, dtype=trace.dtype)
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


def forward(p: Named, pairs: Named, s: Sizes, images: Tensor) -> tuple[Tensor, Named]:
    """Return the logits (tick, batch, class) and what the losses need of the last tick."""
    tokens = backbone(p, images)
    batch = len(images)
    keys = (tokens @ p["w_k"]).unflatten(-1, (s.heads, -1)).transpose(1, 2).contiguous()
    values = (tokens @ p["w_v"]).unflatten(-1, (s.heads, -1)).transpose(1, 2).contiguous()
    tau = {"e": s.tau_e, "i": s.tau_i}
    rate = {k: p[f"rate0_{k}"].expand(batch, -1) for k in "ei"}
    trace = {k: p[f"trace0_{k}"].expand(batch, -1, -1) for k in "ei"}
    z, sums = _sync(p, pairs, s, rate, dict.fromkeys(pairs, (0.0, 0.0)))
    memory = velocity = tokens.new_zeros(batch, s.d_mem)
    logits, recall = [], []
    for t in range(s.ticks):
        if s.tbptt and t and t % s.tbptt == 0:
            rate, trace = ({k: v.detach() for k, v in d.items()} for d in (rate, trace))
            sums = {k: (nu.detach(), xi.detach()) for k, (nu, xi) in sums.items()}
            z, memory, velocity = z.detach(), memory.detach(), velocity.detach()

        query = (z @ p["w_q"]).view(batch, s.heads, 1, -1)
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
        recall.append(error.mean())
        retention = torch.sigmoid(-p["mem_kappa"] * (ratio.detach() - 4).abs())
        gate = (error.sum(-1) > 0.5) * (1 - retention)
        velocity = 0.9 * velocity + gate[:, None] * _linear(p, "mem_proj", z)
        memory = memory + velocity
        readout = _linear(p, "mem_read", torch.cat([_rms(memory), z], -1))

        hidden = F.glu(_linear(p, "head1", torch.cat([z, readout], -1)))
        logits.append(_linear(p, "head2", _layer_norm(p, "head_norm", hidden)))
    last = {"z": z, "rate": rate, "pre_wta": new["e"], "u": u, "h": h}
    return torch.stack(logits), last | {"recall": torch.stack(recall).mean()}


def perron(w: Tensor) -> Tensor:
    v = w.new_full((len(w),), 1 / len(w))
    for _ in range(10):
        v = F.normalize(v @ w, dim=0)
    return (v @ w).sum() / (v.sum() + 1e-12)


def losses(p: Named, s: Sizes, logits: Tensor, last: Named, labels: Tensor) -> Named:
    """Return every term of the objective, unweighted."""
    log_p = logits.log_softmax(-1)
    rows = torch.arange(len(labels))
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
    p: Named, pairs: Named, s: Sizes, optimizer: Any, images: Tensor, labels: Tensor
) -> Named:
    """One step of the small-image recipe with the curriculum fully on."""
    term = losses(p, s, *forward(p, pairs, s, images), labels)
    loss = term["task"] + 1e-2 * term["ei"] + 1e-3 * term["game_energy"] + 1e-4 * term["sync"]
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
    return term
