"""What a model is told of its inputs, so that it can make tokens of them."""

import dataclasses
from typing import Any


@dataclasses.dataclass(frozen=True)
class Encoding:
    """The default is a fixed picture, under the backbone that the config names.

    Attributes:
        kind: "images", "tokens", "floats" or "graphs".
        vocabulary: The number of token ids.
        per_tick: Whether inputs are (batch, tick, ...), with a new one at each tick.
        network: A user's Flax module, or its class, in place of the configured backbone.
        masked: Whether inputs may have gaps and padding: NaN, or −1 among tokens.
        width: How many logits a label has. Only a sheet, whose outputs vary in number, asks.
        features: How many a graph's node has.
        link_types: How many types of link a graph has.
        by_node: Whether each of its nodes has a label.
        recorded: The spec of a recording whose neurons are the circuit's.
    """

    kind: str = "images"
    vocabulary: int = 0
    per_tick: bool = False
    network: Any = None
    masked: bool = False
    width: int = 0
    features: int = 0
    link_types: int = 1
    by_node: bool = True
    recorded: Any = None
