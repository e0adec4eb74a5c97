"""Every stability measure of a checkpoint."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from tide_jax.analysis.circuit import BareCircuit
from tide_jax.analysis.equilibrium import equilibrium
from tide_jax.analysis.experiments import isn_test, observe, summarise
from tide_jax.analysis.sensitivity import lyapunov
from tide_jax.analysis.spectrum import lateral_gain, measure_weights
from tide_jax.errors import TideError

if TYPE_CHECKING:
    from tide_jax.run import Run

_LYAPUNOV_IMAGES = 16


def analyze(run: "Run", images: np.ndarray | None = None) -> dict[str, Any]:
    """Measure a run's stability. Without images, give what the weights alone tell.

    The bare circuit's constant input is u at the last tick, averaged over the images. Of a CTM,
    which has no such circuit, there is only the Lyapunov exponent.
    """
    config = run.config.model
    if not all(np.isfinite(x).all() for x in jax.tree.leaves(run.variables)):
        raise TideError("This checkpoint has weights that are not finite. Choose an earlier one.")
    if images is None and config.kind != "tide":
        raise TideError(f"A {config.kind} model has no circuit to analyze without images.")
    dynamics = {} if images is None else {"lyapunov": lyapunov(run, images[:_LYAPUNOV_IMAGES])}
    if config.kind != "tide":
        return dynamics

    core = run.variables["params"]["core"]
    weights = measure_weights(core["circuit"], config)
    weights["lateral_gain"] = lateral_gain(core["lateral"]) if config.lateral_steps else None
    if images is None:
        return weights

    observed = observe(run, images)
    inputs, rates = (observed[name][0].mean(0, np.float64) for name in ("inputs", "rates"))
    return {
        **weights,
        "circuit": equilibrium(BareCircuit.of(core["circuit"], config), inputs, rates),
        "activity": summarise(observed, None),
        "isn": isn_test(run, images),
        **dynamics,
    }
