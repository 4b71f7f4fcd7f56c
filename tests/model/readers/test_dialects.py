"""LP and MPS as people and solvers write them. Each model is checked on every x against a Python expression."""

import gzip
import random
import re
import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from scipy import sparse

import alf_ray
from alf_ray import InputError, read_problem
from alf_ray._solver.optimum import search_optimum
from tests.support import all_states

MPS = """NAME
ROWS
 N  gain
 L  room
COLUMNS
    p gain 2 room 1
    q gain 3 room 2
    r gain 7 room 3
RHS
    set room 4
BOUNDS
 BV set p
 BV set q
 BV set r
ENDATA
"""
# The objective and the constraint of that model, which `lp()` states too.
GAIN = "2*p + 3*q + 7*r"
ROOM = "p + 2*q + 3*r <= 4"


def lp(constraints="room: p + 2 q + 3 r <= 4", objective="2 p + 3 q + 7 r", more=""):
    """Return an LP file over the binary variables p, q and r. `more` comes after the constraints."""
    return f"Maximize\n gain: {objective}\nSubject To\n {constraints}\n{more}\nBinary\n p q r\nEnd\n"


def mps(**sections):
    """Return the file MPS with lines added at the end of the named sections."""
    text = MPS
    headings = ["ROWS", "COLUMNS", "RHS", "BOUNDS", "ENDATA"]
    for section, lines in sections.items():
        following = headings[headings.index(section) + 1]
        text = text.replace(f"\n{following}\n", f"\n{lines}\n{following}\n")
    return text


def assert_is_model(problem, objective, feasible):
    """Compare the problem with two Python expressions in p, q and r, on every x."""
    assert len(problem.variables) == 3
    for x in all_states(3):
        values = dict(zip("pqr", x.tolist(), strict=True))
        is_feasible = not problem.violated(x).any()
        assert problem.objective(x)[0] == pytest.approx(eval(objective, values))
        assert is_feasible == bool(eval(feasible, values))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "objective", "feasible"),
    [
        pytest.param(
            lp("\\* not both\n p + q <= 1\n\\* done *\\\n q + r <= 1"),
            GAIN,
            "p + q <= 1 and q + r <= 1",
            id="block comment marks hide no constraint",
        ),
        pytest.param(
            lp(objective="2 p \\* first\n + 3 q\n + 7 r \\ last *\\"), GAIN, ROOM, id="block comment marks hide no term"
        ),
        pytest.param(
            "\\* opens here\n" + lp(more="\\* closes here *\\"),
            GAIN,
            ROOM,
            id="a block comment does not span the model",
        ),
        pytest.param(
            lp("both\n : p + q <= 1\n other\n\n :\n q + r <= 1"),
            GAIN,
            "p + q <= 1 and q + r <= 1",
            id="a colon on a line of its own",
        ),
        pytest.param(
            lp("a: -inf <= p + q <= 1\n b: +Inf >= q + r >= 1"),
            GAIN,
            "p + q <= 1 and q + r >= 1",
            id="ranges with an infinite end",
        ),
        pytest.param("\\ long heading\n" * 900 + lp(), GAIN, ROOM, id="a long preamble"),
        pytest.param(
            lp("a: p + q <= 1\n a: q + r <= 1\n a: p >= 0"), GAIN, "p + q <= 1 and q + r <= 1", id="a repeated label"
        ),
        pytest.param(
            lp(more="Lazy Constraints 2\n p + q <= 1\nUser Cuts\n q + r <= 1"),
            GAIN,
            "p + q <= 1 and q + r <= 1",
            id="lazy constraints and user cuts",
        ),
        pytest.param(
            lp(more="Lazy Constraints\n 2\n p + q <= 2"),
            GAIN,
            ROOM + " and p + q <= 1",
            id="a number below the lazy heading is a coefficient",
        ),
        pytest.param(
            lp("p + 2 q + 3 r - Rg = 4", more="Bounds\n -2 <= Rg <= 0"), GAIN, "2 <= " + ROOM, id="a range variable"
        ),
        pytest.param(
            lp("p + 2 q + 3 r - 2 ~r_1 = 2", more="Bounds\n 0 <= ~r_1 <= 1"),
            GAIN,
            "2 <= " + ROOM,
            id="a scaled range variable",
        ),
        pytest.param(
            lp("a-b[1]: p + 2 q + 3 r + Rga-b[1] = 4", more="Bounds\n Rga-b[1] <= 2"),
            GAIN,
            "2 <= " + ROOM,
            id="a range variable with an odd name",
        ),
        pytest.param(lp("p + 2 q + 3 r + slack = 4", more="Bounds\n slack >= 0"), GAIN, ROOM, id="a slack variable"),
        pytest.param(lp("2 <= 1\n p + 2 q + 3 r <= 4"), GAIN, "2 <= " + ROOM, id="a range over two lines"),
        pytest.param(
            lp("p + q <= 1\n 0.1 z = 0.3", more="Bounds\n z = 3"),
            GAIN,
            "p + q <= 1",
            id="a fixed variable in an inexact equality",
        ),
        pytest.param(
            lp("p + q <= 1\n 0.1 z = 0.3", more="Bounds\n z >= 3"),
            GAIN,
            "p + q <= 1",
            id="a bounded variable in an inexact equality",
        ),
        pytest.param("Subject To\n p + q <= 1\nBinary\n p q max\nEnd", "0", "p + q <= 1", id="no objective"),
        pytest.param(
            "\\* how to\nmaximize gain *\\\n" + lp("", "2 p + 3 q + 7 r + 2\nst -p + q >= 0").replace("Subject To", ""),
            GAIN + "+2",
            "p <= q",
            id="a heading in a comment, and st after a constant",
        ),
        pytest.param(
            re.sub(r"    r gain.*", "  * r is only in a product", mps(BOUNDS="QUADOBJ\n q r 5")),
            "2*p + 3*q + 5*q*r",
            "True",
            id="MPS, a column first named in BOUNDS",
        ),
        pytest.param(MPS.replace("set room", "NAME room"), GAIN, ROOM, id="MPS, a set called NAME"),
        pytest.param(lp("4 >= p + 2 q\n + 3 r >= 2"), GAIN, "2 <= " + ROOM, id="a descending range"),
        pytest.param(lp("-1 <= p - q - r + 1 <= 0"), GAIN, "-2 <= p - q - r <= -1", id="a range with a constant"),
        pytest.param(
            lp("p + q + one <= 3\n 2 one = 4", "2 p + 3 q + 7 r + 5 one"),
            GAIN + " + 10",
            "p + q <= 1",
            id="a variable pinned by a constraint",
        ),
        pytest.param(
            lp("k - j = 1\n j = 2", "2 p + 3 q + 7 r + [ 4 k * p + 2 k ^ 2 ] / 2"),
            GAIN + " + 6*p + 9",
            "True",
            id="pinned variables in products",
        ),
        pytest.param(lp(objective="2 p + 3 q + 7 r + 0 unused"), GAIN, ROOM, id="an unused variable"),
        pytest.param(
            lp(more="Bounds\n p free\n -inf <= q <= +Infinity\n r <= 5"),
            GAIN,
            ROOM,
            id="loose bounds on binary variables",
        ),
        pytest.param(
            lp(more="Bounds\n 1 >= p\n q = 1\n r <= 0.5"), GAIN, "q and not r", id="tight bounds on binary variables"
        ),
        pytest.param(
            lp("p + q + 1 + p =< 3\n empty: >= -1\n 0 <= 3\n free: r <= 1e30"),
            GAIN,
            "2*p + q <= 2",
            id="empty and free constraints",
        ),
        pytest.param(
            lp("room:p+2q+3r<=4", "+2p+-3q- -7.e0r-[2p*q-4r^2]/2+1"),
            "2*p - 3*q + 9*r - p*q + 1",
            ROOM,
            id="no spaces, and repeated signs",
        ),
        pytest.param(
            lp(objective="2 * p + 3 q + 7 r + [ p * q ]"), GAIN + " + p*q", ROOM, id="a star after a coefficient"
        ),
        pytest.param(
            lp("room : p − q ≤ 0").replace(" ", "\xa0").replace("Binary", "\u200bBinary"),
            GAIN,
            "p <= q",
            id="typographic characters",
        ),
        pytest.param(
            lp("bounds: p + q <= 1\n end: q + r <= 1\n max: p <= 1"),
            GAIN,
            "p + q <= 1 and q + r <= 1",
            id="labels spelled like headings",
        ),
        pytest.param(
            lp(objective="").replace("End", "General\nsemi\nSOS\nEnd"), "0", ROOM, id="empty objective and sections"
        ),
        pytest.param(lp(objective="2 p + 3 q + 7 r + 4").replace("\n", " "), GAIN + " + 4", ROOM, id="all on one line"),
        pytest.param(
            mps(COLUMNS="    p other 1\n    q other 1", ROWS=" L  other", RHS="    other 1"),
            GAIN,
            "p + q <= 1 and " + ROOM,
            id="MPS, columns that are continued later",
        ),
        pytest.param(
            mps(COLUMNS="    s room 1", BOUNDS=" UP set s 2").replace(" L ", " E "),
            GAIN,
            "2 <= " + ROOM,
            id="MPS, a slack column",
        ),
        pytest.param(
            mps(ROWS=" E  pin", COLUMNS="    one gain 9 pin 1", RHS="    set pin 1"),
            GAIN + " + 9",
            ROOM,
            id="MPS, a constant as a pinned column",
        ),
        pytest.param(
            mps(RHS="    set gain -9\nRANGES\n    set room -2").replace(" L ", " E "),
            GAIN + " + 9",
            "2 <= " + ROOM,
            id="MPS, a constant and a negative range on E",
        ),
        pytest.param(
            mps(RHS="RANGES\n    set room -1").replace(" L ", " G "),
            GAIN,
            "4 <= p + 2*q + 3*r <= 5",
            id="MPS, a range on G",
        ),
        pytest.param(
            mps(BOUNDS=" FR set p\n FX set q 1.0D0\nQUADOBJ\n p r 4\n r r 6"),
            GAIN + " + 4*p*r + 3*r",
            "q and not r",
            id="MPS, free and fixed bounds, and QUADOBJ",
        ),
        pytest.param(
            mps(BOUNDS="QMATRIX\n p r 4\n r p 4").replace("BV set", "BV"),
            GAIN + " + 4*p*r",
            ROOM,
            id="MPS, QMATRIX, and bounds without a set",
        ),
        pytest.param(
            mps(ROWS="LAZYCONS 2\n L  lazy", COLUMNS="    r lazy 1 $ a remark"),
            GAIN,
            "not r",
            id="MPS, a lazy constraint and a dollar comment",
        ),
        pytest.param(
            mps(ROWS=" N  second", COLUMNS="    q second 1").replace("ROWS", "OBJNAME\n second\nROWS"),
            "q",
            ROOM,
            id="MPS, OBJNAME",
        ),
        pytest.param(
            re.sub(r"(?m)^ +", "", MPS).replace("set", "RHS").replace(" ", "\xa0"),
            GAIN,
            ROOM,
            id="MPS, no indents, and no-break spaces",
        ),
        pytest.param(
            mps(ROWS=" L  my row", COLUMNS="    p         my row    1"),
            GAIN,
            "not p and not (q and r)",
            id="MPS, a name with a space",
        ),
    ],
)
def test_form_is_read_as_it_is_meant(read, text, objective, feasible):
    assert_is_model(read(text), objective, feasible)


@pytest.mark.parametrize("separator", [" ", "\n"])
@pytest.mark.parametrize(
    "name", ["a-b", "p+r", "x[0,-1]", "2f", "e1", "inflow", "nan", "bin", "end", "st", "gen", "free", "größe", "a/b:c"]
)
def test_odd_name_stays_one_variable(read, name, separator):
    text = lp().replace(" p q r", f"{separator}p{separator}q{separator}r")
    problem = read(re.sub(r"\bq\b", name, text))
    assert problem.variables == ("p", name, "r")
    assert_is_model(problem, GAIN, ROOM)


def test_repeated_constraint_names_are_numbered(read):
    assert read(lp("a: p <= 1\n a: q <= 1\n r <= 1\n a: r <= 1")).constraints == ("a", "a (2)", "c0", "a (3)")


def test_rounding_dust_is_kept_and_does_not_stop_the_encoding(read):
    problem = read(lp("p + 2 q + 5.5e-17 r <= 2", "2 p + 3 q + 7 r + [ 1.1e-16 p * q ] / 2"))
    assert problem.quadratic.data.tolist() == [5.5e-17]
    assert problem.matrix.data[2:].tolist() == [5.5e-17]
    assert alf_ray.tune(problem, sweeps=20).best_objective == 10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lp(more="\\* constant term = -2.5 *\\"), "line 5: GLPK left the objective's constant of -2.5"),
        (lp(more="\\* note *\\ p + q <= 1"), "line 5: 'p . q <= 1' is not read"),
        (mps(BOUNDS="QUADOBJ\n p q 1\n q p -1"), "both ways round"),
        (lp("p + 2 q + 3 r + R = 4"), "read as slack: R"),
        (lp(more="Bounds\n P = 1"), "in no row: P"),
        (MPS + "IMPORTANCES\n p 2\n", "line 16: the text after ENDATA"),
    ],
)
def test_doubtful_form_gets_a_warning(read, text, message):
    with pytest.warns(UserWarning, match=message):
        assert_is_model(read(text), GAIN, ROOM)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lp("\\* off:\n p + q <= 1\n *\\"), "line 6: .*found '.'"),
        (lp("p <= 1 + q\n - p + r <= 0"), "line 4: .*right-hand side"),
        (lp("p <= q"), "line 4: .*a number on the right-hand side"),
        (lp("p + q\n next: r <= 1"), "line 5: .*found 'next:'"),
        (lp("2,5 p + q <= 1"), "line 4: .*found ','"),
        (lp("p + q + <= 1"), "line 4: .*a number or a variable"),
        (lp("1 <= p + q >= 0"), "line 4: .*a range"),
        (lp("3e1 + q <= 1").replace(" p q r", " p q r e1"), "line 4: .*a space before the variable e1"),
        (lp("p = 2 -> q + r <= 1"), "line 4: an indicator should"),
        (lp(objective="2 p 3 q"), "line 2: .*found '3'"),
        (lp(objective="[ p * q + r ] / 2"), "line 2: .*only products"),
        (lp(objective="[ p * q ] / 4"), "line 2: .*found '4'"),
        (lp(objective="[ p * q * r ] / 2"), "line 2: .*found '.'"),
        (lp(more="SOS\n s: S2:: p:1 q:2"), "line 6: SOS2"),
        (lp(more="Semi-Continuous\n p"), "line 6: semi-continuous"),
        (lp(more="General Constraints\n g: r = AND ( p , q )"), "line 6: general constraints"),
        (lp(more="Minimize\n p"), "line 5: several objectives"),
        (lp().replace("Maximize", "Maximize multi-objectives"), "line 1: several objectives"),
        (lp().replace("End", " late: p + q <= 1\nEnd"), "line 8: .*found 'late:'"),
        (lp().replace("End", " p+q<=1\nEnd"), "line 8: "),
        (lp() + "p + q <= 1\n", "line 9: .*nothing after 'End'"),
        ("max: 3 p + 2 q;\nc1: p + q <= 1;\n", "line 2: .*lp_solve"),
        (lp("p + q + y <= 1"), "continuous: y"),
        (lp("p + y = 1\n q + y = 1"), "continuous: y"),
        (lp("p + y = 1", "q + r + y"), "continuous: y"),
        (lp("p + y >= 1", more="General\n y"), "no upper bound.*: y"),
        (lp("one = 1\n one = 2"), "infeasible: .* bounds on one"),
        (mps(COLUMNS="    p room 5"), "line 9: .*column p has a second entry in row room"),
        (mps(ROWS=" G  room"), "line 5: .*two rows are named room"),
        (mps(RHS="    other room 5"), "line 11: .*second value"),
        (mps(BOUNDS="QUADOBJ\n p z 1"), "line 16: .*no column z"),
        (lp(more="Bounds\n p+q <= 1"), "line 6: .*found '.'"),
        (lp("big: p + q >= inf"), "infinite side of big"),
        (mps(BOUNDS=" SC set p 1"), "line 15: semi-continuous"),
        (mps(BOUNDS="INDICATORS\n IF room p 2"), "line 16: .*indicator"),
        (mps(BOUNDS="QSECTION roof\n p q 1"), "line 16: .*no 'roof'"),
        (mps(BOUNDS="QMATRIX\n p q 1"), "must be symmetric"),
        (mps(BOUNDS="CUTS\n p q 1"), "line 15: "),
        (MPS + "QUADOBJ\n p q 1\n", "line 16: .*nothing after ENDATA"),
    ],
)
def test_what_cannot_be_accounted_for_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"model.*{message}"):
        read(text)


@pytest.mark.parametrize("text", [lp("a: p + q <= 1\n b: - q + 2 r >= -1", "2 p + [ 6 q * r ] / 2 + 5"), MPS])
def test_no_number_in_a_file_goes_unread(read, text):
    """Whatever is spliced in, a file that is read at all depends on each of its numbers outside the comments."""
    chance = random.Random(0)
    splices = ["\\*", "*\\", "\n", " + ", ":", "[", "]", " End ", " p ", " <= ", "$", "RHS"]
    gaps = [match.start() for match in re.finditer(r"\s", text)]
    accepted = 0
    for _ in range(400):
        gap = chance.choice(gaps)
        spliced = text[:gap] + chance.choice(splices) + text[gap:]
        with warnings.catch_warnings(action="ignore"):
            try:
                digest = read(spliced).digest
            except InputError:
                continue
            accepted += 1
            for changed in with_each_number_changed(spliced):
                assert read(changed).digest != digest, spliced
    assert accepted > 30


def with_each_number_changed(text):
    """Yield the text with a half added to each one-digit number in turn, except in comments and in `[ ] / 2`."""
    for number in re.finditer(r"\b\d\b", text):
        before = text[: number.start()]
        is_in_comment = re.search(r"[\\$].*\Z", before)
        is_divisor = re.search(r"/\s*\Z", before)
        if not is_in_comment and not is_divisor:
            yield f"{before}{number[0]}.5{text[number.end() :]}"


@pytest.mark.parametrize(
    "content",
    [
        pytest.param("p edge 3 2\ne 1 2\ne 2 3\n", id="DIMACS graph"),
        pytest.param('{"linear": {"a": 1}}', id="JSON"),
        pytest.param("item,weight\na,3\n", id="CSV"),
        pytest.param("NAME: tour\nTYPE: TSP\nDIMENSION: 3\n", id="TSPLIB"),
        pytest.param("3\n\n0 1 2\n1 0 1\n2 1 0\n", id="distance matrix"),
        pytest.param(b"PK\x03\x04\0\0" + bytes(range(256)), id="zip"),
        pytest.param(gzip.compress(b"c a formula\np cnf 2 1\n1 -2 0\n", mtime=0), id="compressed CNF"),
    ],
)
def test_unknown_format_is_told_the_known_ones(read, content):
    with pytest.raises(InputError, match="model.*LP, MPS, OPB, QPLIB, saved dimod CQMs, OMMX, and quadratic knapsacks"):
        read(content)


def test_content_outranks_the_suffix(read):
    assert read(MPS, "model.lp").digest == read(MPS, "model.mps").digest


SHARED_OPTIMA = {
    "star_comment.lp": 5,
    "range_column.lp": 4,
    "constant_pinned_by_row.mps": 19,
    "rounding_dust.lp": 12,
    "repeated_row_name.lp": 5,
    "lazy_section.lp": 5,
    "binary_marked_free.lp": 9,
    "nbsp.lp": 95.5,
    "constant_in_comment.lp": 9,
    "hyphen_name.lp": 9,
    "split_column.mps": 9,
    "zero_optimum.lp": 0,
    "budget_and_one_hot.lp": 352,
    "conflicts.lp": 603,
    "hit_every_line.lp": 18,
    "whole_numbers.lp": 77,
}


@pytest.mark.parametrize("name", SHARED_OPTIMA)
def test_a_shared_case_has_its_known_optimum(data, name):
    expected_warning = nullcontext()
    if name == "constant_in_comment.lp":
        expected_warning = pytest.warns(UserWarning, match="constant of 10")
    with expected_warning:
        optimum = search_optimum(read_problem(data / "cases" / name))
    assert optimum.value == SHARED_OPTIMA[name]
    assert optimum.source == "proved"


def test_public_models_read_as_highs_reads_them(data, tmp_path):
    for path in sorted((data / "suite").glob("*.gz")):
        problem = read_problem(path)
        peer = read_with_highs(path, tmp_path)
        x = np.random.default_rng(0).integers(0, 2, len(problem.variables))
        assert list(problem.variables) == peer.lp_.col_names_
        assert list(problem.violated(x)[0]) == list(violated_in_highs(peer, x))
        assert problem.objective(x)[0] == pytest.approx(objective_in_highs(peer, x))


def read_with_highs(compressed_path, folder):
    import highspy

    path = folder / compressed_path.stem
    path.write_bytes(gzip.decompress(compressed_path.read_bytes()))
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    return highs.getModel()


def violated_in_highs(model, x):
    activities = as_sparse(model.lp_.a_matrix_, shape=(model.lp_.num_row_, len(x))) @ x
    return (activities < model.lp_.row_lower_) | (activities > model.lp_.row_upper_)


def objective_in_highs(model, x):
    """Return c·x + ½ xᵀQx plus the constant. HiGHS holds the lower triangle of Q."""
    value = model.lp_.offset_ + x @ model.lp_.col_cost_
    if model.hessian_.dim_:
        triangle = as_sparse(model.hessian_, shape=(len(x), len(x)))
        value += x @ triangle @ x - x @ triangle.diagonal() / 2
    return value


def as_sparse(highs_matrix, shape):
    return sparse.csc_array((highs_matrix.value_, highs_matrix.index_, highs_matrix.start_), shape=shape)
