"""OPB and QPLIB files: against their LP twins, and damaged at random."""

import csv
import gzip
import random
import warnings

import numpy as np
import pytest

from alf_ray import InputError, read_problem
from alf_ray._model.problem import own_constraint_count
from tests.support import prove_optimum

OPB = """\
* #variable= 3 #constraint= 2
min: -3 x1 -4 x2 -5 x3 +2 x1 ~x2 x3 ;
-2 x1 -3 x2 -4 x3 >= -6 ;
+1 x1 x2 +1 x3 = 1;
"""
OPB_WITHOUT_HEADER = OPB.split("\n", 1)[1]
QPLIB = """\
! max 3a + 2n + ab − n² + 1, with ab + n ≤ 2 and 1 ≤ a + b
small
QGQ
maximize
3 # variables
2 # constraints
2
2 1 2.0
3 3 -2.0
0.0
2
1 3.0
3 2.0
1.0
1
1 2 1 2.0
3
1 3 1.0
2 1 1.0
2 2 1.0
1.0E+20
-1.0E+20
1
2 1.0
1.0E+20
1
1 2.0
0.0
0
1.0
1
3 4.0
2
1
3 1
0.0
0
0.0
0
0.0
0
1
3 n
0
"""
# These two have a quadratic constraint, an indicator, an SOS1 set and a continuous variable.
WIDE_LP = """\
max
 a + b + u
st
 q: [ a * b ] + u <= 1
 i: a = 1 -> b + u <= 1
bounds
 u <= 2
bin
 a b
sos
 s: S1:: a:1 u:2
end"""
WIDE_MPS = """\
NAME m
ROWS
 N f
 L q
 L i
COLUMNS
 a f -1
 b f -1 i 1
 u f -1 q 1
RHS
 r q 1
BOUNDS
 BV s a
 BV s b
 UP s u 2
SOS
 S1 SOS s
 a 1
 u 2
QCMATRIX q
 a b 0.5
 b a 0.5
INDICATORS
 IF i a 1
ENDATA"""
ODD_NUMBERS = ["0", "-1", "1e999", "1e19", "nan", "9" * 400]
JUNK = ["", *ODD_NUMBERS, ";", ":", "~", "->", "\n", "²", "S1::", "inf", "[", "1e-320"]


@pytest.mark.parametrize(("text", "optimum"), [(OPB, -7), (OPB_WITHOUT_HEADER, -7), (QPLIB, 6)])
def test_the_format_is_told_from_the_content(tmp_path, text, optimum):
    path = tmp_path / "model.gz"
    path.write_bytes(gzip.compress(text.replace("\n", "\r\n").encode("utf-16")))
    assert prove_optimum(read_problem(path)) == optimum


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.opb", OPB.replace("-6 ;", "-6"), "line 4: not a valid OPB file: expected ;"),
        ("m.opb", OPB.removesuffix("+1 x1 x2 +1 x3 = 1;\n"), "ends after 1 constraints"),
        ("m.opb", OPB.replace("-3 x1", "-30000000000000001 x1"), "line 2: .*below 2"),
        ("m.qplib", QPLIB.replace("2 1 2.0", "4 1 2.0", 1), "line 8: .*index from 1 to 3"),
        ("m.qplib", QPLIB.replace("3\n1 3 1.0", "2\n1 3 1.0"), "line 22: .*left-hand sides"),
        ("m.qplib", QPLIB[:150], "ends before"),
        ("m.txt", "p cnf 3 2\n1 -3 0\n2 3 -1 0\n", "format is unknown"),
        ("m.mod", "maximize z: 3*x + y;\nsubject to c: x + y <= 1;\n", "format is unknown"),
    ],
)
def test_a_mistake_is_refused_with_its_place(tmp_path, name, text, message):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_problem(tmp_path / name)


def damaged(text, rng):
    """Return the text with one or two words replaced, by junk or by another of its words."""
    words = text.replace("\n", " \n ").split(" ")
    for _ in range(rng.randint(1, 2)):
        replacement = rng.choice([rng.choice(JUNK), rng.choice(words)])
        words[rng.randrange(len(words))] = replacement
    return " ".join(words)


@pytest.mark.parametrize(("suffix", "text"), [("opb", OPB), ("qplib", QPLIB), ("lp", WIDE_LP), ("mps", WIDE_MPS)])
def test_a_damaged_file_is_read_or_refused_cleanly(tmp_path, suffix, text):
    rng = random.Random(0)
    path = tmp_path / f"m.{suffix}"
    refused_count = 0
    for _ in range(300):
        path.write_text(damaged(text, rng), encoding="utf-8")
        try:
            with warnings.catch_warnings(action="ignore"):
                read_problem(path, step=0.5)
        except InputError as error:
            refused_count += 1
            assert str(path) in str(error)
    assert 100 < refused_count < 300


def fingerprint(problem, objective_sign=1):
    """Return numbers that depend on all coefficients, but not on the order of the bits or of the constraints."""
    signs = np.where(np.array(problem.relations) == ">=", -1, 1)  # these turn each inequality into ≤
    matrix = problem.matrix.multiply(signs[:, None]).tocsr()
    couplings = objective_sign * (problem.quadratic + problem.quadratic.T)
    by_bit = objective_sign * problem.linear + couplings.power(3).sum(axis=1) / 1e3 + matrix.sum(axis=0)
    by_neighbours = couplings @ by_bit
    by_constraint = matrix @ by_bit + signs * problem.bounds
    return np.concatenate([np.sort(by_bit), np.sort(by_neighbours), np.sort(by_constraint)])


@pytest.mark.parametrize("name", ["0633.qplib", "2017.qplib", "2047.qplib", "2017.opb", "3714.opb", "5935.opb"])
def test_a_public_file_agrees_with_its_lp_twin(data, name):
    number, _ = name.split(".")
    problem = read_problem(data / f"formats/QPLIB_{name}.gz")
    twin = read_problem(data / f"qplib/QPLIB_{number}.lp.gz")
    is_negated = name == "5935.opb"  # OPB can only minimise

    assert (problem.sense != twin.sense) == is_negated
    assert problem.offset == twin.offset
    assert fingerprint(problem, -1 if is_negated else 1) == pytest.approx(fingerprint(twin), rel=1e-7)


def test_a_public_file_with_continuous_variables_gets_a_grid(data):
    with pytest.warns(UserWarning, match="grid"):
        problem = read_problem(data / "formats/QPLIB_0031.qplib.gz", step=0.1)
    assert len(problem.variables) == 30 + 30 * 4


def test_a_public_file_with_integers_has_its_listed_size(data):
    with (data / "qplib/qplib.csv").open() as file:
        [listed] = [row for row in csv.DictReader(file) if row["type"] == "LIQ"]
    problem = read_problem(data / f"qplib/{listed['name']}.lp.gz")
    assert len(problem.integers) == int(listed["variables"])
    assert own_constraint_count(problem) == int(listed["constraints"])
