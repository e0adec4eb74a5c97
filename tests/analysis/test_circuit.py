"""Small circuits, with answers worked out on paper."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tide_jax.analysis.equilibrium import energies, equilibrium
from tide_jax.analysis.findings import findings
from tide_jax.analysis.spectrum import lateral_gain, measure_weights
from tide_jax.circuit import Circuit, Population


def pair(ee, ei, ie, ii, tau=(20.0, 5.0), dt=1.0):
    """Return a circuit that is bound to exactly these weights."""
    ee, ei, ie, ii = (np.atleast_2d(x).astype(float) for x in (ee, ei, ie, ii))
    populations = [Population("E", len(ee), +1, tau[0]), Population("I", len(ii), -1, tau[1])]
    blocks = {("E", "E"): ee, ("E", "I"): ei, ("I", "E"): ie, ("I", "I"): ii}
    circuit = Circuit(populations, blocks, dt=dt)
    return circuit.bind(circuit.init(jax.random.key(0), method="weights"))


def solve(circuit, inputs, guess=(1.0, 1.0)):
    return equilibrium(circuit, np.array(inputs, float), np.array(guess))


def measure(*blocks):
    return measure_weights(pair(*blocks))


def test_an_inhibition_stabilised_pair():
    # (I − W)·r = u is [[−1, 2], [−3, 2]]·r = (3, 1), whose determinant is 4.
    found = solve(pair(2, 2, 3, 1), (3, 1))
    point = found["fixed_point"]
    assert found["from_rest"] == "settles"
    assert_allclose(point["rates"], [1, 2])
    # J = [[0.05, −0.1], [0.6, −0.4]] has trace −0.35 and determinant 0.04.
    assert point["jacobian_abscissa"] == pytest.approx(-0.175)
    assert point["schur_bound"] == pytest.approx(0.35 / 0.04)
    assert point["euler_radius"] == pytest.approx((1 - 0.35 + 0.04) ** 0.5)
    assert point["nash_residual"] < 1e-12
    assert not point["nash_equilibrium"]
    assert point["isn"] == {
        "response": pytest.approx(-1 / 4),
        "paradoxical": True,
        "e_unstable": True,
    }


def test_weak_excitation_is_not_paradoxical():
    isn = solve(pair(0.5, 1, 1, 1), (2, 0))["fixed_point"]["isn"]
    assert isn == {"response": pytest.approx(0.5 / 2), "paradoxical": False, "e_unstable": False}


@pytest.mark.parametrize(("dt", "stable"), [(3.9, True), (4.1, False)])
def test_the_schur_bound_is_where_euler_steps_stop_settling(dt, stable):
    found = solve(pair(0, 0, 0, 1.5, dt=dt), (1, 1))  # μ_I = −2.5 / 5
    assert found["fixed_point"]["schur_bound"] == pytest.approx(4)
    assert found["fixed_point"]["stable"] == stable
    assert found["from_rest"] == ("settles" if stable else "unsettled")


def test_slow_inhibition_leaves_an_unstable_fixed_point():
    found = solve(pair(2, 2, 3, 1, tau=(5.0, 20.0)), (3, 1))
    point = found["fixed_point"]
    assert found["from_rest"] == "unsettled"
    assert_allclose(point["rates"], [1, 2])
    assert point["jacobian_abscissa"] == pytest.approx(0.05)
    assert (point["stable"], point["schur_bound"], point["isn"]) == (False, None, None)
    (rows,) = findings({"circuit": found}).values()
    assert ("Schur bound on Δt", "none", "no step size is stable") in rows


@pytest.mark.parametrize(("ee", "from_rest"), [(2, "diverges"), (1, "unsettled")])
def test_runaway_excitation_has_no_fixed_point(ee, from_rest):
    found = solve(pair(ee, 0, 1, 0), (1, 0))
    assert (found["from_rest"], found["fixed_point"]) == (from_rest, None)
    (rows,) = findings({"circuit": found}).values()
    assert rows[1][:2] == ("Fixed point", "none found")


def test_a_silent_circuit_only_leaks():
    point = solve(pair(2, 2, 3, 1), (-1, -1))["fixed_point"]
    assert_allclose(point["rates"], 0)
    assert_allclose(point["jacobian_eigenvalues"], [[-1 / 20, 0], [-1 / 5, 0]])


def test_no_neuron_can_lower_its_energy_at_the_fixed_point():
    random = np.random.default_rng(0)
    sizes = random.uniform(0, 0.04, (30, 30)) * np.repeat([1, 4], [24, 6])
    circuit = pair(sizes[:24, :24], sizes[:24, 24:], sizes[24:, :24], sizes[24:, 24:])
    weights, tau = np.float64(circuit.weights()), np.repeat([20.0, 5.0], [24, 6])
    inputs = random.normal(size=30)
    point = equilibrium(circuit, inputs, np.zeros(30))["fixed_point"]
    rates = point["rates"]
    assert point["nash_equilibrium"] and 0 < point["active_e"] < 1
    for neuron in range(30):
        for move in (-1e-3, 1e-3):
            moved = np.maximum(rates + move * np.eye(30)[neuron], 0)
            assert energies(weights, moved, inputs)[neuron] >= point["energies"][neuron]

    nudged = (rates + 1e-6 * unit for unit in np.eye(30))
    columns = [(np.maximum(weights @ x + inputs, 0) - x) / 1e-6 for x in nudged]
    numerical = np.linalg.eigvals(np.transpose(columns) / tau[:, None])
    assert_allclose(np.sort(point["jacobian_eigenvalues"][:, 0]), np.sort(numerical.real), 1e-4)


def test_perron_values_and_singular_values():
    found = measure([[1, 4], [1, 1]], [[3, 4], [0, 0]], 2 * np.eye(2), [[0, 2], [2, 0]])
    assert found["perron"]["ee"]["value"] == pytest.approx(3)
    assert found["sigma_max"]["ei"] == pytest.approx(5)
    assert found["sigma_max"]["ie"] == pytest.approx(2)
    # Two I neurons that compete run away from each other, though far below the paper's bound.
    assert found["perron"]["ii"] == pytest.approx(
        {"value": 2, "estimate": 2, "bound": 9, "stable_alone": False}
    )


@pytest.mark.parametrize(
    ("ee", "ie", "largest", "verdict"),
    [(0.5, 1, 0.5, "certified"), (0, 5, 2, "undecided"), (1.5, 1, 1.5, "ruled out")],
)
def test_the_lds_verdict(ee, ie, largest, verdict):
    found = measure(ee * np.eye(2), np.eye(2), ie * np.eye(2), np.zeros((2, 2)))
    assert found["lds"] == {"lambda_max": pytest.approx(largest), "verdict": verdict}


def test_the_lateral_gain_of_uniform_weights():
    lateral = {"w_down": np.full((8, 2), 0.5), "w_up": np.full((2, 8), 0.25), "gain": 0.1}
    assert lateral_gain(lateral) == pytest.approx(0.1 * (8 * 0.5) * (2 * 0.25))
