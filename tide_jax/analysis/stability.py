"""Every stability measure of a checkpoint."""

from typing import Any

import jax
import numpy as np

from tide_jax.analysis.circuit import BareCircuit
from tide_jax.analysis.equilibrium import equilibrium
from tide_jax.analysis.responses import isn_test, observe, summarise
from tide_jax.analysis.sensitivity import lyapunov
from tide_jax.analysis.spectrum import lateral_gain, measure_weights
from tide_jax.compat import formerly
from tide_jax.errors import TideError
from tide_jax.models import TIDE
from tide_jax.trained import TrainedModel

_LYAPUNOV_EXAMPLES = 16


@formerly(images="inputs")
def analyze(run: TrainedModel, inputs: Any = None) -> dict[str, Any]:
    """Measure a run's stability. Without inputs, give what the weights alone tell.

    The bare circuit's constant input is u at the last tick, averaged over the inputs. Of a
    model with no such circuit, there is only the Lyapunov exponent.
    """
    config, is_tide = run.model.config, isinstance(run.model, TIDE)
    if not all(np.isfinite(x).all() for x in jax.tree.leaves(run.variables)):
        raise TideError("This checkpoint has weights that are not finite. Choose an earlier one.")
    if inputs is None and not is_tide:
        raise TideError(f"A {config.kind} model has no circuit to analyze without examples.")
    dynamics = {} if inputs is None else {"lyapunov": lyapunov(run, inputs[:_LYAPUNOV_EXAMPLES])}
    if not is_tide:
        return dynamics

    core = run.variables["params"]["core"]
    weights = measure_weights(core["circuit"], config)
    weights["lateral_gain"] = lateral_gain(core["lateral"]) if config.lateral_steps else None
    if inputs is None:
        return weights

    observed = observe(run, inputs)
    drive, rates = (observed[name][0].mean(0, np.float64) for name in ("inputs", "rates"))
    return {
        **weights,
        "circuit": equilibrium(BareCircuit.of(core["circuit"], config), drive, rates),
        "activity": summarise(observed, None),
        "isn": isn_test(run, inputs),
        **dynamics,
    }
