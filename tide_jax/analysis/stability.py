"""Every stability measure of a checkpoint."""

from typing import Any

import jax
import numpy as np

from tide_jax.analysis.circuit import BareCircuit
from tide_jax.analysis.equilibrium import equilibrium
from tide_jax.analysis.responses import isn_test, observe, summarise
from tide_jax.analysis.sensitivity import lyapunov
from tide_jax.analysis.spectrum import lateral_gain, measure_weights
from tide_jax.errors import TideError
from tide_jax.models import TIDE
from tide_jax.trained import TrainedModel

_LYAPUNOV_EXAMPLES = 16


def analyze(run: TrainedModel, inputs: Any = None) -> dict[str, Any]:
    """Measure the stability of a run's weights, of its bare circuit, and of the whole network.

    A model without TIDE's circuit gets only the Lyapunov exponent.

    Args:
        run: A trained model, from `train`, `load` or `load_pretrained`.
        inputs: A batch of examples, in any form that `run.predict` takes. Without them, only the
            weights are measured. The bare circuit's constant input is their mean u at the last
            tick.

    Returns:
        What `tide analyze --json` prints: "perron", "sigma_max", "lds" and "lateral_gain" from the
        weights; and with inputs also "circuit", "activity", "isn" and "lyapunov".

    Examples:
        >>> import tide_jax
        >>> run = tide_jax.load_pretrained(name="decision")
        >>> analyze(run)["lds"]["verdict"]
        'certified'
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
