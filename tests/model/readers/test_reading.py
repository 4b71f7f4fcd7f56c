"""Reading knapsack, LP, MPS and CQM files, in any encoding, and the errors for damaged ones."""

import bz2
import gzip

import dimod
import numpy as np
import pytest

from alf_ray import InputError, read_problem
from tests.support import SIX_ITEM_KNAPSACK, all_states, optimum_of

LP = """\\ a comment
Maximize
 obj: 3 a + 2 b - c + [ 8 a * b + 2 c ^ 2 ] / 2 + 10
Subject To
 cap: 2 a + 3 b + c <= 5
 need: a + c >= 1
Binary
 a b c
End
"""
MPS = """NAME demo
ROWS
 N cost
 L span
COLUMNS
 m 'MARKER' 'INTORG'
 a cost -3 span 2
 b cost -2 span 3
 c cost 1 span 1
 m 'MARKER' 'INTEND'
RHS
 rhs span 4
RANGES
 rng span 1
BOUNDS
 BV bnd a
 BV bnd b
 UP bnd c 1
ENDATA
"""


def test_a_knapsack_has_the_numbers_of_its_file(read):
    problem = read(SIX_ITEM_KNAPSACK, "p.txt")
    assert problem.name == "six"
    assert problem.sense == "max"
    assert problem.relations == ("<=",)
    assert problem.bounds[0] == 30
    assert problem.objective(np.array([1, 1, 0, 1, 0, 0]))[0] == 10 + 31 + 0 + 8 + 15 + 0
    assert list(problem.matrix.toarray()[0]) == [7, 14, 5, 9, 12, 11]


ENCODERS = {
    "UTF-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode(), 3),
    "no final newline": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("encoding", ENCODERS)
@pytest.mark.parametrize(
    ("text", "name"), [(SIX_ITEM_KNAPSACK, "p.txt"), (LP, "p.lp"), (MPS, "p.MPS"), (LP, "p"), (MPS, "p.txt")]
)
def test_encoding_does_not_change_the_problem(read, encoding, text, name):
    encode = ENCODERS[encoding]
    assert read(encode(text), name).digest == read(text, name).digest


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(SIX_ITEM_KNAPSACK.removeprefix("six\n"), id="no name"),
        pytest.param(SIX_ITEM_KNAPSACK.replace("six", "2024"), id="a number as the name"),
        pytest.param(SIX_ITEM_KNAPSACK.replace("six", "Max load 7"), id="a name like an LP heading"),
        pytest.param(SIX_ITEM_KNAPSACK.replace(" ", "\t"), id="tabs"),
        pytest.param(SIX_ITEM_KNAPSACK.replace(" ", ", "), id="commas"),
        pytest.param(SIX_ITEM_KNAPSACK.replace("\n", "\n\n  "), id="empty lines and indents"),
        pytest.param(SIX_ITEM_KNAPSACK.replace("\n\n", "\n"), id="no empty line"),
        pytest.param(SIX_ITEM_KNAPSACK.replace("30\n", "30.0\n"), id="a decimal point"),
        pytest.param(
            SIX_ITEM_KNAPSACK.replace("0 22 19", "0\n22 19").replace("15 2 0", "15 2\n0").replace("9 12", "9\n12"),
            id="wrapped at four",
        ),
        pytest.param((SIX_ITEM_KNAPSACK + "\nDensité : 50 %\n").encode("cp1252"), id="notes in cp1252"),
    ],
)
def test_layout_does_not_change_the_knapsack(read, text):
    assert read(text, "p.txt").digest == read(SIX_ITEM_KNAPSACK, "p.txt").digest


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("", "p.txt", "empty"),
        (b"\x89PNG\0\0" + bytes(range(256)), "p.txt", "not a text file"),
        (gzip.compress(SIX_ITEM_KNAPSACK.encode(), mtime=0)[:-9], "p.gz", "cannot be read"),
        (SIX_ITEM_KNAPSACK.replace("\n6\n", "\n900000000\n"), "p.txt", "line 2: .*limit"),
        (SIX_ITEM_KNAPSACK.replace("16 3", "I6 3"), "p.txt", "line 7: 'I6'"),
        (SIX_ITEM_KNAPSACK.replace("16 3", "inf 3"), "p.txt", "line 7: 'inf'"),
        (SIX_ITEM_KNAPSACK.replace("20 0 0 9", "20 0 9"), "p.txt", "line 5: expected 4 numbers.*found 3"),
        (SIX_ITEM_KNAPSACK.replace("16 3\n7\n\n", "16\n7\n99\n"), "p.txt", "line 7: expected 2"),
        (SIX_ITEM_KNAPSACK[:45], "p.txt", "line"),
        (SIX_ITEM_KNAPSACK.replace("\n0\n30", "\n2\n30"), "p.txt", "line 10: the constraint type"),
        (SIX_ITEM_KNAPSACK.replace("\n0\n30", "\n1\n6"), "p.txt", "no selection meets the constraint capacity"),
        (LP.replace(" a b c\n", " a b\n"), "p.lp", "continuous: c"),
        (LP.replace(">= 1", ">= 3"), "p.lp", "no selection meets the constraint need"),
        (LP.replace(">= 1", ">= 2\n also: b = 1"), "p.lp", "all the constraints at once"),
        (LP.replace("<= 5", "<= five"), "p.lp", "line 5: not a valid LP"),
        (LP[:90], "p.lp", "ends before"),
        (MPS.replace("cost -2", "cost -2x"), "p.mps", "line 8: .*-2x"),
        (MPS.replace("span 3", "spam 3"), "p.mps", "line 8: .*spam"),
        (MPS[:100], "p.mps", "ends before"),
        (b"DIMODCQM junk", "p.cqm", "not a readable"),
    ],
)
def test_bad_file_is_named_with_place_and_cause(read, text, name, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(text, name)


def test_an_lp_file_gives_its_names_objective_and_sense(read):
    problem = read(LP, "p.lp")
    assert problem.variables == ("a", "b", "c")
    assert problem.constraints == ("cap", "need")
    assert problem.sense == "max"
    a, b, _ = all_states(3).T.astype(int)
    assert (problem.objective(all_states(3)) == 3 * a + 2 * b + 4 * a * b + 10).all()
    assert optimum_of(problem) == (19, "proved")


def test_a_stated_sense_overrides_the_file(read):
    assert optimum_of(read(LP, "p.lp", sense="min")) == (10, "proved")


def test_the_habits_of_other_tools_do_not_change_an_lp_model(read):
    text = LP.replace("+ 10", "+ 5 Constant")
    text = text.replace("Binary", "Bounds\n Constant = 2\nBinary")
    text = text.replace("Maximize", "\\* two\nlines *\\\nMaximise")
    text = text.replace(" a ", " x[0,1] ")
    problem = read(text, "p.lp")
    assert problem.digest == read(LP, "p.lp").digest
    assert problem.variables[0] == "x[0,1]"


def test_an_lp_range_becomes_two_constraints_and_an_unnamed_one_gets_a_name(read):
    text = LP.replace("cap: 2 a", "c0: 3 <= 2 a").replace("need:", "")
    problem = read(text, "p.lp")
    assert problem.constraints == ("c0:lower", "c0:upper", "c0")
    assert list(problem.bounds) == [3, 5, 1]


@pytest.mark.parametrize("header", ["*SENSE:Maximize\nNAME demo", "NAME demo\nOBJSENSE MAXIMIZE", "OBJSENSE\n  MAX"])
def test_an_mps_file_is_minimised_unless_its_header_says_otherwise(read, header):
    assert read(MPS, "p.mps").sense == "min"
    assert read(MPS.replace("NAME demo", header), "p.mps").sense == "max"


def test_an_mps_range_and_a_fixed_variable_become_constraints(read):
    problem = read(MPS.replace("UP bnd c 1", "FX bnd c 1"), "p.mps")
    assert problem.constraints == ("span:lower", "span:upper", "c:fixed")
    states = all_states(3)
    is_feasible = ~problem.violated(states).any(axis=1)
    assert states[is_feasible].tolist() == [[0, 1, 1], [1, 0, 1]]


@pytest.fixture
def cqm():
    """Return a CQM with labels of several types, and enough constraints for a change in their order to show."""
    a, b, c = dimod.Binaries(["a", ("b", 1), 3])
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(2 * a * b - 3 * c + a * c - b + 4)
    model.add_constraint(a + 2 * b + 1 <= 3, label="cap")
    model.add_constraint(a + c == 1, label="one")
    for slack in range(8):
        model.add_constraint(a + c <= 2 + slack, label=("loose", slack))
    return model


def test_a_cqm_is_judged_as_dimod_judges_it(cqm):
    problem = read_problem(cqm)
    for x in all_states(3):
        sample = dict(zip(cqm.variables, x.tolist(), strict=True))
        is_feasible = not problem.violated(x).any()
        assert problem.objective(x)[0] == cqm.objective.energy(sample)
        assert is_feasible == cqm.check_feasible(sample)


def test_a_saved_cqm_is_the_same_problem_as_the_object(read, cqm):
    with cqm.to_file() as file:
        assert read(file.read(), "model.bin").digest == read_problem(cqm).digest


def test_a_continuous_variable_of_a_cqm_is_refused_by_name(cqm):
    cqm.set_objective(dimod.Real("count") + dimod.Binary("a"))
    with pytest.raises(InputError, match="continuous: count"):
        read_problem(cqm)


def test_the_shared_spellings_of_one_knapsack_are_one_problem(data):
    inputs = data / "inputs"
    problems = [read_problem(path) for path in [inputs / "clean.txt", *inputs.glob("same_*")]]
    assert len(problems) > 10
    assert len({problem.digest for problem in problems}) == 1
    for problem in problems:
        optimum, _ = optimum_of(problem)
        assert optimum == 94


def test_the_shared_knapsack_with_an_equality_has_its_own_optimum(data):
    optimum, _ = optimum_of(read_problem(data / "inputs/equality.txt"))
    assert optimum == 68


def test_a_misnamed_knapsack_is_recognised_by_its_content(data):
    assert optimum_of(read_problem(data / "inputs/misnamed_jeu_100_100_4.txt")) == (72245, "catalogue")


def test_the_shared_bad_knapsacks_are_refused_by_name(data):
    inputs = data / "inputs"
    for path in [inputs / "infeasible.txt", *inputs.glob("bad_*")]:
        with pytest.raises(InputError, match=path.name + r"(, line \d+: |: the file is empty|: infeasible)"):
            read_problem(path)
