"""A QUBO on a machine with few bits or with noise."""

import dimod
import numpy as np
import pytest

import alf_ray
from alf_ray import Problem
from alf_ray._qubo.expansion import Coefficients
from alf_ray._qubo.machine import Machine
from benchmarks import families
from tests.support import GRID, run_here, small_experiment

pytestmark = pytest.mark.slow


def scale_between(exact, rounded):
    """Return the factor by which the machine's QUBO was scaled, as its temperatures tell it."""
    return exact.schedule["beta_range"][0] / rounded.schedule["beta_range"][0]


def largest_integer(bits):
    return 2 ** (bits - 1) - 1


@pytest.mark.parametrize(
    "machine",
    [
        {"coupling_bits": 6, "field_bits": 12},
        {"coupling_bits": 4},
        {"field_bits": 5},
        {"coupling_bits": 8, "field_bits": 8},
    ],
)
def test_a_qubo_fits_the_machines_bits(machine):
    problem = families.assignment(15, 5, 3)
    exact = alf_ray.to_qubo(problem, 9, 3, slack="drop")
    rounded = alf_ray.to_qubo(problem, 9, 3, slack="drop", machine=machine)

    fields, (_, _, couplings), _ = rounded.bqm.change_vartype("SPIN", inplace=False).to_numpy_vectors()
    assert not (fields % 1).any()
    assert not (couplings % 1).any()
    used_for_couplings = abs(couplings).max() / largest_integer(machine.get("coupling_bits", 64))
    used_for_fields = abs(fields).max() / largest_integer(machine.get("field_bits", 64))
    assert 0.85 < max(used_for_couplings, used_for_fields) <= 1

    scale = scale_between(exact, rounded)
    for (u, v), bias in exact.bqm.quadratic.items():
        assert abs(rounded.bqm.get_quadratic(u, v, 0) - scale * bias) <= 2.001  # half a unit of the Ising form


def test_the_couplings_errors_are_cancelled_in_the_fields():
    random = np.random.default_rng(0)
    problem = Problem.from_arrays(np.triu(random.integers(0, 100, (100, 100))), [1] * 100, "=", 4)
    exact = alf_ray.to_qubo(problem, 300)
    corrected = alf_ray.to_qubo(problem, 300, machine={"coupling_bits": 5})
    scale = scale_between(exact, corrected)

    ising = exact.bqm.change_vartype("SPIN", inplace=False)
    fields = {variable: round(scale * bias) for variable, bias in ising.linear.items()}
    couplings = {pair: round(scale * bias) for pair, bias in ising.quadratic.items()}
    plainly_rounded = dimod.BQM(fields, couplings, "SPIN").binary

    feasible_states = np.array([random.permutation(100) < 4 for _ in range(200)], np.int8)
    samples = (feasible_states, problem.variables)
    exact_energies = scale * exact.bqm.energies(samples)
    corrected_errors = corrected.bqm.energies(samples) - exact_energies
    plain_errors = plainly_rounded.energies(samples) - exact_energies
    assert corrected_errors.std() < plain_errors.std() / 2


def test_a_scale_is_chosen_at_which_the_penalties_are_integers():
    problem = families.independent_set(100, 0, degree=30)
    exact = alf_ray.to_qubo(problem, 2, slack="lean")
    rounded = alf_ray.to_qubo(problem, 2, slack="lean", machine={"field_bits": 8, "coupling_bits": 8})

    scaled_coupling = scale_between(exact, rounded) / 2
    assert set(rounded.bqm.spin.quadratic.values()) == {round(scaled_coupling)}
    assert scaled_coupling == pytest.approx(round(scaled_coupling), rel=0.01)


def test_noise_is_a_share_of_the_largest_coupling_and_spares_zeros():
    """The spins form a chain whose first coupling is 50. Every other field is 0."""
    spins = np.arange(400)
    fields = spins % 2.0
    couplings = np.ones(399)
    couplings[0] = 50.0
    ising = Coefficients(linear=fields, first=spins[:-1], second=spins[1:], couplings=couplings, offset=0.0)
    qubo = ising.substituted(2, -1)

    noisy = Machine(noise=0.01).add_noise(qubo, 1).bqm().spin

    changes = np.array([noisy.linear[spin] for spin in range(400)]) - fields
    assert changes[fields == 0] == pytest.approx(0, abs=1e-9)
    assert changes[fields == 1].std() == pytest.approx(0.5, rel=0.2)


@pytest.mark.parametrize("sampler", [{}, {"class": "dwave.samplers.SimulatedAnnealingSampler"}])
def test_any_strategy_and_sampler_feels_the_machine(tmp_path, sampler):
    def best_success_rate(folder, machine):
        section = sampler | {"reads": 70, "sweeps": 60, "machine": machine}
        run_here(small_experiment({"grid": GRID}, sampler=section), folder)
        return alf_ray.export(folder).success_probability.max()

    fine = best_success_rate(tmp_path / "fine", {"coupling_bits": 20})
    coarse = best_success_rate(tmp_path / "coarse", {"field_bits": 2})
    noisy = best_success_rate(tmp_path / "noisy", {"noise": 1})
    assert fine > 0.1
    assert coarse < fine / 2
    assert noisy < fine / 2
