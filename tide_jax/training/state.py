"""What a step changes, and where on the devices it lives."""

from typing import Any, Self

import flax.struct
import jax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int, PyTree


class TrainState(flax.struct.PyTreeNode):
    """All that the next step depends on, besides the config and the data."""

    seed: Int[Array, ""]
    step: Int[Array, ""]
    """Batches seen, skipped ones included."""
    skipped: Int[Array, ""]
    variables: dict[str, Any]
    optimiser: PyTree
    average: dict[str, Any] | None
    """The running average of `variables`, under `optim.ema`."""
    pool: dict[str, Any] | None = None
    """The examples under way; see `training.pool`."""

    @property
    def evaluated(self) -> dict[str, Any]:
        """The variables that evaluation and `load` use."""
        return self.variables if self.average is None else self.average

    def to_checkpoint(self) -> dict[str, Any]:
        """Return the stored form."""
        training = {name: getattr(self, name) for name in ("seed", "step", "skipped", "optimiser")}
        if self.average is not None:
            training["unaveraged"] = self.variables
        if self.pool is not None:
            training["pool"] = self.pool
        return {"variables": self.evaluated, "training": training}

    @classmethod
    def from_checkpoint(cls, tree: dict[str, Any]) -> Self:
        """Invert `to_checkpoint`."""
        training = dict(tree["training"])
        average = tree["variables"] if "unaveraged" in training else None
        variables = training.pop("unaveraged", tree["variables"])
        return cls(**training, variables=variables, average=average)


def placed(shapes: PyTree, mesh: Mesh, *, split: bool) -> PyTree:
    """Give shapes their shardings: each device holds a copy, or with `split` a slice."""

    def place(leaf: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
        axes: list[str | None] = []
        fitting = [size for size in leaf.shape if size % mesh.size == 0]
        if split and leaf.ndim > 1 and fitting:
            axes = [None] * leaf.shape.index(max(fitting)) + ["data"]
        sharding = NamedSharding(mesh, PartitionSpec(*axes))
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding)

    def by_example(leaf: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
        return leaf.update(sharding=NamedSharding(mesh, PartitionSpec(None, "data")))

    shapes = jax.tree.map(place, shapes)
    is_state = isinstance(shapes, TrainState)
    return shapes.replace(pool=jax.tree.map(by_example, shapes.pool)) if is_state else shapes
