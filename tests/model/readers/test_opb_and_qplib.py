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

OPB = "* #variable= 3 #constraint= 2\nmin: -3 x1 -4 x2 -5 x3 +2 x1 ~x2 x3 ;\n"
OPB += "-2 x1 -3 x2 -4 x3 >= -6 ;\n+1 x1 x2 +1 x3 = 1;\n"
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
WIDE_LP = "max\n a + b + u\nst\n q: [ a * b ] + u <= 1\n i: a = 1 -> b + u <= 1\n"
WIDE_LP += "bounds\n u <= 2\nbin\n a b\nsos\n s: S1:: a:1 u:2\nend"
WIDE_MPS = (
    "NAME m\nROWS\n N f\n L q\n L i\nCOLUMNS\n a f -1\n b f -1 i 1\n u f -1 q 1\nRHS\n r q 1\n"
    "BOUNDS\n BV s a\n BV s b\n UP s u 2\n"
    "SOS\n S1 SOS s\n a 1\n u 2\nQCMATRIX q\n a b 0.5\n b a 0.5\nINDICATORS\n IF i a 1\nENDATA"
)


@pytest.mark.parametrize(("text", "optimum"), [(OPB, -7), (OPB.partition("\n")[2], -7), (QPLIB, 6)])
def test_the_format_is_told_from_the_content(tmp_path, text, optimum):
    (tmp_path / "model.gz").write_bytes(gzip.compress(text.replace("\n", "\r\n").encode("utf-16")))
    assert prove_optimum(read_problem(tmp_path / "model.gz")) == optimum


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.opb", OPB.replace("-6 ;", "-6"), "line 4: not a valid OPB file: expected ;"),
        ("m.opb", OPB.rpartition("+1 x1")[0], "ends after 1 constraints"),
        ("m.opb", OPB.replace("-3 x1", "-30000000000000001 x1"), "line 2: .*below 2"),
        ("m.qplib", QPLIB.replace("2 1 2.0", "4 1 2.0", 1), "line 8: .*index from 1 to 3"),
        ("m.qplib", QPLIB.replace("3\n1 3 1.0", "2\n1 3 1.0"), "line 22: .*left-hand sides"),
        ("m.qplib", QPLIB[:150], "ends before"),
        ("m.txt", "p cnf 3 2\n1 -3 0\n2 3 -1 0\n", "format is unknown"),
        ("m.mod", "maximize z: 3*x + y;\nsubject to c: x + y <= 1;\n", "format is unknown"),
    ],
)
def test_mistakes(tmp_path, name, text, message):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_problem(tmp_path / name)


@pytest.mark.parametrize(("suffix", "text"), [("opb", OPB), ("qplib", QPLIB), ("lp", WIDE_LP), ("mps", WIDE_MPS)])
def test_a_damaged_file_is_read_or_refused_cleanly(tmp_path, suffix, text):
    chance, path, refused = random.Random(0), tmp_path / f"m.{suffix}", 0
    junk = [
        "",
        "0",
        "-1",
        "1e999",
        "1e19",
        "nan",
        "9" * 400,
        ";",
        ":",
        "~",
        "->",
        "\n",
        "²",
        "S1::",
        "inf",
        "[",
        "1e-320",
    ]
    for _ in range(300):
        words = text.replace("\n", " \n ").split(" ")
        for _ in range(chance.randint(1, 2)):
            words[chance.randrange(len(words))] = chance.choice([chance.choice(junk), chance.choice(words)])
        path.write_text(" ".join(words), encoding="utf-8")
        try:
            with warnings.catch_warnings(action="ignore"):
                read_problem(path, step=0.5)
        except InputError as error:
            refused += 1
            assert str(path) in str(error)
    assert 100 < refused < 300


def invariants(problem, sign=1):
    """Of the bits, whatever their order. An inequality is turned to ≤."""
    turn = np.where(np.array(problem.relations) == ">=", -1, 1)
    rows, couplings = problem.matrix.multiply(turn[:, None]).tocsr(), sign * (problem.quadratic + problem.quadratic.T)
    weights = sign * problem.linear + couplings.power(3).sum(axis=1) / 1e3 + rows.sum(axis=0)
    return np.concatenate(
        [np.sort(part) for part in (weights, couplings @ weights, rows @ weights + turn * problem.bounds)]
    )


@pytest.mark.parametrize("name", ["0633.qplib", "2017.qplib", "2047.qplib", "2017.opb", "3714.opb", "5935.opb"])
def test_twins_agree(data, name):
    own, twin = read_problem(data / f"formats/QPLIB_{name}.gz"), read_problem(data / f"qplib/QPLIB_{name[:4]}.lp.gz")
    assert invariants(own, 1 if own.sense == twin.sense else -1) == pytest.approx(invariants(twin), rel=1e-7)
    assert (own.sense == twin.sense) == (name != "5935.opb") and own.offset == twin.offset


def test_public_files_with_integers_and_continuous_variables(data):
    with pytest.warns(UserWarning, match="grid"):
        assert len(read_problem(data / "formats/QPLIB_0031.qplib.gz", step=0.1).variables) == 30 + 30 * 4
    with (data / "qplib/qplib.csv").open() as file:
        [row] = [row for row in csv.DictReader(file) if row["type"] == "LIQ"]
    problem = read_problem(data / f"qplib/{row['name']}.lp.gz")
    assert (len(problem.integers), own_constraint_count(problem)) == (int(row["variables"]), int(row["constraints"]))
