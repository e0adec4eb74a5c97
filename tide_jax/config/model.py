"""The `model.*` options. The defaults are the paper's MNIST model."""

from tide_jax.config.recorded import RecordedConfig
from tide_jax.config.search import SearchConfig
from tide_jax.config.section import Section, option, subsection
from tide_jax.config.sheet import SheetConfig
from tide_jax.errors import TideError

ON_SITES = ("sheet", "graph", "search")
"""The kinds of model that have a circuit at every pixel, step or node."""
CIRCUIT_FIELDS = {
    "dt": "dt",
    "norm": "current_norm",
    "noise": "noise",
    "radius": "recurrent_radius",
    "self_connections": "self_connections",
    "dale": "dale",
}
"""For each field that a `Circuit` may leave open, the option that then fills it."""


class BackboneConfig(Section):
    """The network that turns an input into tokens."""

    kind: str = option(
        "shallow_hrf",
        "The architecture for pictures; or module:Name, a Flax module for any input.",
        choices=("shallow_hrf", "deep_hrf", "compact_hrf", "resnet"),
        names_code=True,
    )
    dtype: str = option(
        "float32", "Precision of the backbone's activations.", choices=("float32", "bfloat16")
    )
    filters: str = option(
        "random",
        "How centre and surround start: at random, or as a difference of Gaussians "
        "that is trained (dog) or not (frozen_dog).",
        choices=("random", "dog", "frozen_dog"),
    )
    depthwise: bool = option(True, "Centre and surround read one channel each; false reads all.")
    stem: tuple[int, ...] = option((32, 64), "Shallow HRF: channels of each stem layer.", least=1)
    scales: tuple[int, ...] = option(
        (1, 2, 4, 8), "Shallow HRF: each branch's scale s; its surround is 2s+1 wide.", least=1
    )
    expansion: int = option(
        0, "Shallow HRF: channels of a 3×3 layer that ends each branch; 0 for none.", least=0
    )
    grid: int = option(8, "Shallow HRF: tokens per side.", least=1)
    features: int = option(128, "Shallow HRF, and all but pictures: channels of a token.", least=1)
    time_scales: int = option(
        0,
        "Series: centre-surround filters at so many time scales, each twice as long as the last; "
        "0 sees only a step's near neighbours.",
        least=0,
        most=12,
    )
    widths: tuple[int, int, int, int] = option(
        (128, 256, 512, 2048), "Deep-HRF: channels of each stage.", least=1
    )
    depths: tuple[int, int, int, int] = option(
        (2, 2, 3, 3), "Deep-HRF: residual blocks of each stage.", least=1
    )
    channels: tuple[int, ...] = option((64, 128, 256), "Compact HRF: of each stage.", least=1)
    poolings: int = option(3, "Compact HRF: so many of the first stages halve the maps.", least=0)
    layers: int = option(18, "ResNet: its depth.", choices=(18, 34, 50, 101, 152))
    stages: int = option(4, "ResNet: cut it after this stage.", least=1, most=4)
    weights: str = option(
        "",
        "ResNet: start from timm's or torchvision's weights, with their stem and normalisation. "
        "A Hugging Face name, such as timm/resnet18.a1_in1k, or a .safetensors file.",
    )
    frozen: bool = option(False, "ResNet: keep its pretrained weights and statistics as they are.")
    positions: bool = option(
        True, "Add a position code to the tokens of a picture, or of time_scales."
    )
    standardise: bool = option(False, "First give each feature of the tokens mean 0, variance 1.")

    def check(self) -> None:
        for key in ("stem", "scales", "channels"):
            if not getattr(self, key):
                raise TideError(f"model.backbone.{key} needs at least one number.")
        if len(set(self.scales)) < len(self.scales):
            raise TideError(f"model.backbone.scales must all differ, not {self.scales}.")
        if self.features <= self.time_scales:
            raise TideError("model.backbone.features must exceed model.backbone.time_scales.")
        if self.weights and self.kind != "resnet":
            raise TideError(
                "model.backbone.weights are a ResNet's. Set model.backbone.kind=resnet."
            )
        if self.frozen and not self.weights:
            raise TideError(
                "model.backbone.frozen keeps pretrained weights. Set model.backbone.weights."
            )


class CTMConfig(Section):
    """What only the Continuous Thought Machine has."""

    synapse_depth: int = option(5, "Levels of the U-Net; 1 is a single GLU layer.", least=1)
    output_pairs: int = option(256, "Neuron pairs whose synchrony gives the logits.", least=1)
    action_pairs: int = option(512, "Neuron pairs whose synchrony gives the query.", least=1)
    positions: bool = option(False, "Add TIDE's position code to a picture's tokens.")


class ModelConfig(Section):
    """The classifier."""

    kind: str = option(
        "tide",
        "TIDE; its circuit on a sheet, on a graph, in a search or of recorded neurons; a baseline "
        "on its backbone; or module:Name, a Classifier of your own.",
        choices=("tide", *ON_SITES, "recorded", "ctm", "lstm", "feedforward"),
        names_code=True,
    )
    backbone: BackboneConfig = subsection(BackboneConfig)
    ctm: CTMConfig = subsection(CTMConfig)
    sheet: SheetConfig = subsection(SheetConfig)
    search: SearchConfig = subsection(SearchConfig)
    recorded: RecordedConfig = subsection(RecordedConfig)

    ticks: int = option(50, "Internal steps, T.", least=1)
    tbptt: int = option(0, "Cut the gradient every so many ticks; 0 never does.", least=0)
    remat: bool = option(False, "Recompute ticks in the backward pass, to save memory.")
    tuned: bool = option(True, "Use the kernels that are tuned for CPUs; false is plain JAX.")
    dropout: float = option(0.1, "Dropout on attention weights and in the head.", least=0, below=1)
    dropout_masks: str = option(
        "per_example",
        "Draw an example's dropout masks once for all its ticks, or anew at each.",
        choices=("per_example", "per_tick"),
    )

    circuit: str = option(
        "",
        "Your own populations and connections, in place of the paper's E and I: a Circuit, or the "
        "module:name of one. A run stores it here as JSON.",
    )
    d_model: int = option(256, "Neurons, excitatory and inhibitory together.", least=2)
    excitatory_fraction: float = option(0.8, "n_E / d_model.", above=0, below=1)
    dale: bool = option(True, "Keep recurrent and lateral weights non-negative.")
    dt: float = option(1.0, "The Euler step, Δt.", above=0)
    tau_e: float = option(20.0, "Excitatory time constant.", above=0)
    tau_i: float = option(5.0, "Inhibitory time constant.", above=0)
    target_ratio: float = option(4.0, "The E/I activity ratio ρ* of the loss and gate.", above=0)
    current_norm: bool = option(True, "RMS-normalise each population's synaptic currents.")
    noise: float = option(0.0, "σ of the noise on the currents in training.", least=0)
    recurrent_radius: float = option(
        0.0, "Start E and I balanced, at this spectral radius; 0 starts them uniform.", least=0
    )
    density: tuple[float, float, float, float] = option(
        (1.0, 1.0, 1.0, 1.0), "Share of W_EE, W_EI, W_IE and W_II that exists.", least=0, most=1
    )
    self_connections: bool = option(True, "Let a neuron connect to itself.")
    connectivity: str = option("", "A .npy file (target, source) of 0 and 1: which weights exist.")

    input: str = option(
        "attention",
        "Read the input through the backbone and attention, or hand it straight to W^in.",
        choices=("attention", "direct"),
    )
    future: int = option(
        0,
        "With a direct input at each tick: so many learned summaries of the later ticks are given "
        "too. With 0 the model is causal.",
        least=0,
    )
    readout: str = option(
        "synchrony",
        "Answer from z through the head, or linearly from the E rates.",
        choices=("synchrony", "rates"),
    )

    d_attn: int = option(512, "Width of queries, keys and values, over all heads.", least=1)
    heads: int = option(8, "Attention heads.", least=1)
    attention_residual: bool = option(False, "Add z to the attention's output.")
    head_fields: float = option(
        0.0,
        "Give each head a place of its own to start at, this many spacings wide; 0 does not.",
        least=0,
    )
    query_init_scale: float = option(1.0, "Factor on the initial W_Q.", above=0)

    nlm: bool = option(True, "Give each neuron its neuron-level model (NLM).")
    nlm_window: int = option(25, "Past rates that an NLM sees, M.", least=1)
    nlm_hidden: int = option(4, "Hidden units of an NLM, H.", least=1)

    lateral_steps: int = option(5, "Rounds of lateral inhibition, K; 0 turns it off.", least=0)
    lateral_tolerance: float = option(
        0.0, "Stop an example's rounds once rates change less; the paper has 1e-4.", least=0
    )
    lateral_init_scale: float = option(
        1.0, "Factor on the initial W_up; at 1 the loop's gain is 0.1.", above=0
    )

    d_sync: tuple[int, int, int] = option(
        (256, 128, 64), "Widths of the EE, EI and II streams of z.", least=1
    )
    sync_pairs: tuple[int, ...] = option(
        (), "EE, EI and II neuron pairs. Empty: as many as each stream is wide.", least=1
    )
    sync_decay_init: float = option(0.0, "The initial decay δ.", least=0, most=15)
    sync_decay_spread: float = option(0.0, "Each δ starts up to so much higher.", least=0, most=15)
    sync_clamp: float = option(0.0, "Bound on the synchrony sums; 0 for none.", least=0)

    memory: str = option(
        "episodic",
        "A memory for each example, one kept across batches, or none.",
        choices=("episodic", "persistent", "off"),
    )
    memory_gate: str = option(
        "unbalanced",
        "Write more when E and I are unbalanced (the paper's formula) or balanced (its prose).",
        choices=("unbalanced", "balanced"),
    )
    memory_gradient: bool = option(True, "Let the task's gradient reach what writes the memory.")
    d_mem: int = option(256, "Width of the memory.", least=1)
    d_head: int = option(256, "Hidden width of the head.", least=1)

    @property
    def n_excitatory(self) -> int:
        """n_E."""
        return round(self.excitatory_fraction * self.d_model)

    @property
    def n_inhibitory(self) -> int:
        """n_I."""
        return self.d_model - self.n_excitatory

    @property
    def pairs(self) -> tuple[int, ...]:
        """The counts of EE, EI and II pairs."""
        return self.sync_pairs or self.d_sync

    @property
    def has_synchrony(self) -> bool:
        """Whether anything reads z."""
        return self.input == "attention" or self.readout == "synchrony"

    def check(self) -> None:
        super().check()
        if self.d_attn % self.heads:
            raise TideError(
                f"model.d_attn ({self.d_attn}) must be a multiple of model.heads ({self.heads})."
            )
        if self.kind not in ("tide", *ON_SITES):
            return
        if not self.circuit:
            self._check_populations()
        if self.kind in ON_SITES:
            return
        if len(self.pairs) != 3:
            raise TideError(f"model.sync_pairs needs three counts or none, not {self.sync_pairs}.")
        if self.readout == "rates" and self.memory != "off":
            raise TideError("model.readout=rates reads no memory. Set model.memory=off.")
        if self.sync_decay_init + self.sync_decay_spread > 15:
            raise TideError("model.sync_decay_init + model.sync_decay_spread must not exceed 15.")

    def _check_populations(self) -> None:
        n_e, n_i = self.n_excitatory, self.n_inhibitory
        if not n_e or not n_i:
            raise TideError(
                f"model.excitatory_fraction={self.excitatory_fraction} splits model.d_model="
                f"{self.d_model} into {n_e} and {n_i} neurons. Each population needs one."
            )
        if self.dt > min(self.tau_e, self.tau_i):
            raise TideError(
                f"model.dt ({self.dt}) must not exceed model.tau_e ({self.tau_e}) or "
                f"model.tau_i ({self.tau_i}): rates would turn negative."
            )
        available = (n_e * n_e, n_e * n_i, n_i * n_i)
        too_many = any(wanted > most for wanted, most in zip(self.pairs, available, strict=False))
        if too_many and self.has_synchrony and self.kind == "tide":
            key = "sync_pairs" if self.sync_pairs else "d_sync"
            raise TideError(
                f"model.{key}={self.pairs} asks for more pairs than {n_e} E and {n_i} I neurons "
                f"have: {available}. Lower it, or raise model.d_model."
            )
