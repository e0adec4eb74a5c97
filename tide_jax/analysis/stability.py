"""Every stability measure of a checkpoint."""

from typing import Any

import jax
import numpy as np

from tide_jax.analysis.equilibrium import equilibrium
from tide_jax.analysis.observing import observe, ticks_to_settle
from tide_jax.analysis.responses import isn_test, mean_rates
from tide_jax.analysis.sensitivity import lyapunov
from tide_jax.analysis.spectrum import lateral_gain, measure_weights
from tide_jax.errors import TideError
from tide_jax.models.unroll import has_own_tick
from tide_jax.trained import TrainedModel

_LYAPUNOV_EXAMPLES = 16


def analyze(run: TrainedModel, inputs: Any = None) -> dict[str, Any]:
    """Measure the stability of a run's weights, of its bare circuit, and of the whole network.

    A model without a circuit gets only the Lyapunov exponent.

    Args:
        run: A trained model, from `train`, `load` or `load_pretrained`.
        inputs: A batch of examples, in any form that `run.predict` takes. Without them, only the
            weights are measured. The bare circuit's constant input is their mean u at the last
            tick.

    Returns:
        What `tide analyze --json` prints: "perron", "sigma_max", "lds" and "lateral_gain" from the
        weights; and with inputs also "circuit", "activity", "isn" and "lyapunov". A circuit with
        several inhibitory populations also gets "isn_by_population".

    Examples:
        >>> import tide_jax
        >>> run = tide_jax.load_pretrained(name="decision")
        >>> analyze(run)["lds"]["verdict"]
        'certified'
    """
    if not all(np.isfinite(x).all() for x in jax.tree.leaves(run.variables)):
        raise TideError("This checkpoint has weights that are not finite. Choose an earlier one.")
    if inputs is None:
        return _of_weights(run)
    dynamics = {"lyapunov": lyapunov(run, inputs[:_LYAPUNOV_EXAMPLES])}
    if run.model.blueprint is None:
        return dynamics

    circuit = run.circuit
    observed = observe(run, inputs, (), ticks_to_settle(run, inputs), answers=False)
    drive, rates = (observed[name][0].mean(0, np.float64) for name in ("inputs", "rates"))
    found = _of_weights(run) | {
        "circuit": equilibrium(circuit, drive, rates),
        "activity": mean_rates(observed, circuit.neurons),
    }
    inhibitory = [x.name for x in circuit.populations if x.sign < 0]
    if inhibitory:
        found["isn"] = isn_test(run, inputs)
    if len(inhibitory) > 1:
        found["isn_by_population"] = {x: isn_test(run, inputs, population=x) for x in inhibitory}
    return found | dynamics


def _of_weights(run: TrainedModel) -> dict[str, Any]:
    if run.model.blueprint is None:
        raise TideError(
            f"A {run.model.config.kind} model has no circuit to analyze without examples."
        )
    lateral = run.variables["params"].get("core", {}).get("lateral")
    has_rounds = lateral and run.model.config.lateral_steps
    measures = measure_weights(run.circuit, is_unchanged=not has_own_tick(run.model))
    return measures | {"lateral_gain": lateral_gain(lateral) if has_rounds else None}
