"""Where a problem's optimum comes from: the user, the file, a proof or a search."""

import pytest

from alf_ray import InputError, Problem, read_problem
from alf_ray._model.archive import from_bytes, to_bytes
from alf_ray._solver.optimum import known_optimum, search_optimum
from tests.support import SIX_ITEM_KNAPSACK, PlainProblem, optimum_of, prove_optimum


@pytest.mark.parametrize("seed", range(15))
def test_proved_optimum_matches_enumeration(seed):
    plain = PlainProblem(seed, n=6, m=3)
    restored = from_bytes(to_bytes(plain.problem))
    assert prove_optimum(restored) == plain.optimum()


def test_bounded_search_finds_the_enumerated_optimum(monkeypatch):
    monkeypatch.setattr("alf_ray._solver.proofs.PROOF_PRODUCTS", 0)
    plain = PlainProblem(2, n=12, m=3)
    optimum = search_optimum(plain.problem)
    assert optimum.value == plain.optimum()
    assert optimum.source == "best-found"


@pytest.fixture
def file_that_states_77(tmp_path):
    path = tmp_path / "p.txt"
    path.write_text(SIX_ITEM_KNAPSACK.replace("\n\n0", "\n77\n0"))
    return path


def test_the_optimum_in_a_file_is_used(file_that_states_77):
    optimum = known_optimum(read_problem(file_that_states_77), None)
    assert optimum.value == 77
    assert optimum.source == "instance file"


def test_a_given_optimum_outranks_the_one_in_the_file(file_that_states_77):
    optimum = known_optimum(read_problem(file_that_states_77), 80)
    assert optimum.value == 80
    assert optimum.source == "given"


def test_the_optimum_in_a_file_is_not_used_for_the_other_sense(file_that_states_77):
    assert known_optimum(read_problem(file_that_states_77, sense="min"), None) is None


def test_zero_optimum_points_at_the_sense():
    with pytest.raises(InputError, match="no relative error.*--sense max"):
        optimum_of(Problem.from_arrays([1, 2], [1, 1], "<=", 1))
