"""LP and MPS as people and solvers write them. Each model is checked on every x against a Python expression."""

import gzip
import random
import re
import warnings
from contextlib import nullcontext

import pytest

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
GAIN, ROOM = "2*p + 3*q + 7*r", "p + 2*q + 3*r <= 4"


def lp(rows="room: p + 2 q + 3 r <= 4", objective="2 p + 3 q + 7 r", more=""):
    return f"Maximize\n gain: {objective}\nSubject To\n {rows}\n{more}\nBinary\n p q r\nEnd\n"


def mps(**sections):
    """MPS with lines added at the end of the named sections."""
    text, headings = MPS, ["ROWS", "COLUMNS", "RHS", "BOUNDS", "ENDATA"]
    for section, lines in sections.items():
        following = headings[headings.index(section) + 1]
        text = text.replace(f"\n{following}\n", f"\n{lines}\n{following}\n")
    return text


@pytest.fixture
def read(tmp_path):
    def read(content, name="model"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_problem(tmp_path / name)

    return read


def check(problem, objective, feasible):
    assert len(problem.variables) == 3
    for x in all_states(3):
        values = dict(zip("pqr", x.tolist(), strict=True))
        assert problem.objective(x)[0] == pytest.approx(eval(objective, values))
        assert problem.violated(x).any() != bool(eval(feasible, values))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "objective", "feasible"),
    [
        (lp("\\* not both\n p + q <= 1\n\\* done *\\\n q + r <= 1"), GAIN, "p + q <= 1 and q + r <= 1"),
        (lp(objective="2 p \\* first\n + 3 q\n + 7 r \\ last *\\"), GAIN, ROOM),
        ("\\* opens here\n" + lp(more="\\* closes here *\\"), GAIN, ROOM),
        (lp("both\n : p + q <= 1\n other\n\n :\n q + r <= 1"), GAIN, "p + q <= 1 and q + r <= 1"),
        (lp("a: -inf <= p + q <= 1\n b: +Inf >= q + r >= 1"), GAIN, "p + q <= 1 and q + r >= 1"),
        ("\\ long heading\n" * 900 + lp(), GAIN, ROOM),
        (lp("a: p + q <= 1\n a: q + r <= 1\n a: p >= 0"), GAIN, "p + q <= 1 and q + r <= 1"),
        (lp(more="Lazy Constraints 2\n p + q <= 1\nUser Cuts\n q + r <= 1"), GAIN, "p + q <= 1 and q + r <= 1"),
        (lp(more="Lazy Constraints\n 2\n p + q <= 2"), GAIN, ROOM + " and p + q <= 1"),
        (lp("p + 2 q + 3 r - Rg = 4", more="Bounds\n -2 <= Rg <= 0"), GAIN, "2 <= " + ROOM),
        (lp("p + 2 q + 3 r - 2 ~r_1 = 2", more="Bounds\n 0 <= ~r_1 <= 1"), GAIN, "2 <= " + ROOM),
        (lp("a-b[1]: p + 2 q + 3 r + Rga-b[1] = 4", more="Bounds\n Rga-b[1] <= 2"), GAIN, "2 <= " + ROOM),
        (lp("p + 2 q + 3 r + slack = 4", more="Bounds\n slack >= 0"), GAIN, ROOM),
        (lp("2 <= 1\n p + 2 q + 3 r <= 4"), GAIN, "2 <= " + ROOM),
        (lp("p + q <= 1\n 0.1 z = 0.3", more="Bounds\n z = 3"), GAIN, "p + q <= 1"),
        (lp("p + q <= 1\n 0.1 z = 0.3", more="Bounds\n z >= 3"), GAIN, "p + q <= 1"),
        ("Subject To\n p + q <= 1\nBinary\n p q max\nEnd", "0", "p + q <= 1"),
        (
            "\\* how to\nmaximize gain *\\\n" + lp("", "2 p + 3 q + 7 r + 2\nst -p + q >= 0").replace("Subject To", ""),
            GAIN + "+2",
            "p <= q",
        ),
        (
            re.sub(r"    r gain.*", "  * r is only in a product", mps(BOUNDS="QUADOBJ\n q r 5")),
            "2*p + 3*q + 5*q*r",
            "True",
        ),
        (MPS.replace("set room", "NAME room"), GAIN, ROOM),
        (lp("4 >= p + 2 q\n + 3 r >= 2"), GAIN, "2 <= " + ROOM),
        (lp("-1 <= p - q - r + 1 <= 0"), GAIN, "-2 <= p - q - r <= -1"),
        (lp("p + q + one <= 3\n 2 one = 4", "2 p + 3 q + 7 r + 5 one"), GAIN + " + 10", "p + q <= 1"),
        (lp("k - j = 1\n j = 2", "2 p + 3 q + 7 r + [ 4 k * p + 2 k ^ 2 ] / 2"), GAIN + " + 6*p + 9", "True"),
        (lp(objective="2 p + 3 q + 7 r + 0 unused"), GAIN, ROOM),
        (lp(more="Bounds\n p free\n -inf <= q <= +Infinity\n r <= 5"), GAIN, ROOM),
        (lp(more="Bounds\n 1 >= p\n q = 1\n r <= 0.5"), GAIN, "q and not r"),
        (lp("p + q + 1 + p =< 3\n empty: >= -1\n 0 <= 3\n free: r <= 1e30"), GAIN, "2*p + q <= 2"),
        (lp("room:p+2q+3r<=4", "+2p+-3q- -7.e0r-[2p*q-4r^2]/2+1"), "2*p - 3*q + 9*r - p*q + 1", ROOM),
        (lp(objective="2 * p + 3 q + 7 r + [ p * q ]"), GAIN + " + p*q", ROOM),
        (lp("room : p − q ≤ 0").replace(" ", "\xa0").replace("Binary", "\u200bBinary"), GAIN, "p <= q"),
        (lp("bounds: p + q <= 1\n end: q + r <= 1\n max: p <= 1"), GAIN, "p + q <= 1 and q + r <= 1"),
        (lp(objective="").replace("End", "General\nsemi\nSOS\nEnd"), "0", ROOM),
        (lp(objective="2 p + 3 q + 7 r + 4").replace("\n", " "), GAIN + " + 4", ROOM),
        (
            mps(COLUMNS="    p other 1\n    q other 1", ROWS=" L  other", RHS="    other 1"),
            GAIN,
            "p + q <= 1 and " + ROOM,
        ),
        (mps(COLUMNS="    s room 1", BOUNDS=" UP set s 2").replace(" L ", " E "), GAIN, "2 <= " + ROOM),
        (mps(ROWS=" E  pin", COLUMNS="    one gain 9 pin 1", RHS="    set pin 1"), GAIN + " + 9", ROOM),
        (mps(RHS="    set gain -9\nRANGES\n    set room -2").replace(" L ", " E "), GAIN + " + 9", "2 <= " + ROOM),
        (mps(RHS="RANGES\n    set room -1").replace(" L ", " G "), GAIN, "4 <= p + 2*q + 3*r <= 5"),
        (mps(BOUNDS=" FR set p\n FX set q 1.0D0\nQUADOBJ\n p r 4\n r r 6"), GAIN + " + 4*p*r + 3*r", "q and not r"),
        (mps(BOUNDS="QMATRIX\n p r 4\n r p 4").replace("BV set", "BV"), GAIN + " + 4*p*r", ROOM),
        (mps(ROWS="LAZYCONS 2\n L  lazy", COLUMNS="    r lazy 1 $ a remark"), GAIN, "not r"),
        (mps(ROWS=" N  second", COLUMNS="    q second 1").replace("ROWS", "OBJNAME\n second\nROWS"), "q", ROOM),
        (re.sub(r"(?m)^ +", "", MPS).replace("set", "RHS").replace(" ", "\xa0"), GAIN, ROOM),
        (mps(ROWS=" L  my row", COLUMNS="    p         my row    1"), GAIN, "not p and not (q and r)"),
    ],
)
def test_form_is_read_as_it_is_meant(read, text, objective, feasible):
    check(read(text), objective, feasible)


@pytest.mark.parametrize("layout", [" ", "\n"])
@pytest.mark.parametrize(
    "name", ["a-b", "p+r", "x[0,-1]", "2f", "e1", "inflow", "nan", "bin", "end", "st", "gen", "free", "größe", "a/b:c"]
)
def test_odd_name_stays_one_variable(read, name, layout):
    text = re.sub(r"\bq\b", name, lp().replace(" p q r", layout.join(["", *"pqr"])))
    problem = read(text)
    assert problem.variables == ("p", name, "r")
    check(problem, GAIN, ROOM)


def test_repeated_row_names_are_numbered(read):
    assert read(lp("a: p <= 1\n a: q <= 1\n r <= 1\n a: r <= 1")).constraints == ("a", "a (2)", "c0", "a (3)")


def test_rounding_dust_is_kept_and_does_not_stop_the_encoding(read):
    problem = read(lp("p + 2 q + 5.5e-17 r <= 2", "2 p + 3 q + 7 r + [ 1.1e-16 p * q ] / 2"))
    assert problem.quadratic.data.tolist() == [5.5e-17] == problem.matrix.data[2:].tolist()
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
        check(read(text), GAIN, ROOM)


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
    chance, splices = random.Random(0), ["\\*", "*\\", "\n", " + ", ":", "[", "]", " End ", " p ", " <= ", "$", "RHS"]
    accepted = 0
    for _ in range(400):
        at = chance.choice([match.start() for match in re.finditer(r"\s", text)])
        changed = text[:at] + chance.choice(splices) + text[at:]
        with warnings.catch_warnings(action="ignore"):
            try:
                digest = read(changed).digest
            except InputError:
                continue
            accepted += 1
            for number in re.finditer(r"\b\d\b", changed):
                if not re.search(r"([\\$].*|/\s*)\Z", changed[: number.start()]):  # nor the 2 of [ ] / 2
                    assert read(f"{changed[: number.end()]}.5{changed[number.end() :]}").digest != digest, changed
    assert accepted > 30


@pytest.mark.parametrize(
    "content",
    [
        "p edge 3 2\ne 1 2\ne 2 3\n",
        '{"linear": {"a": 1}}',
        "item,weight\na,3\n",
        "NAME: tour\nTYPE: TSP\nDIMENSION: 3\n",
        "3\n\n0 1 2\n1 0 1\n2 1 0\n",
        b"PK\x03\x04\0\0" + bytes(range(256)),
        gzip.compress(b"c a formula\np cnf 2 1\n1 -2 0\n", mtime=0),
    ],
)
def test_unknown_format_is_told_the_known_ones(read, content):
    with pytest.raises(InputError, match="model.*LP, MPS, OPB, QPLIB, saved dimod CQMs, OMMX, and quadratic knapsacks"):
        read(content)


def test_content_outranks_the_suffix(read):
    assert read(MPS, "model.lp").digest == read(MPS, "model.mps").digest


CASES = {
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


@pytest.mark.parametrize("name", CASES)
def test_shared_case(data, name):
    with pytest.warns(UserWarning, match="constant of 10") if name == "constant_in_comment.lp" else nullcontext():
        assert search_optimum(read_problem(data / "cases" / name))[:2] == (CASES[name], "proved")


def test_public_models_read_as_highs_reads_them(data, tmp_path):
    import highspy
    import numpy as np
    from scipy import sparse

    for path in sorted((data / "suite").glob("*.gz")):
        problem, highs = read_problem(path), highspy.Highs()
        highs.silent()
        (tmp_path / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
        assert highs.readModel(str(tmp_path / path.stem)) == highspy.HighsStatus.kOk
        peer, n = highs.getModel(), len(problem.variables)
        assert list(problem.variables) == peer.lp_.col_names_
        x, a, q = np.random.default_rng(0).integers(0, 2, n), peer.lp_.a_matrix_, peer.hessian_
        activity = sparse.csc_array((a.value_, a.index_, a.start_), shape=(peer.lp_.num_row_, n)) @ x
        assert list(problem.violated(x)[0]) == list((activity < peer.lp_.row_lower_) | (activity > peer.lp_.row_upper_))
        value = peer.lp_.offset_ + x @ peer.lp_.col_cost_
        if q.dim_:
            lower = sparse.csc_array((q.value_, q.index_, q.start_), shape=(n, n))
            value += x @ lower @ x - x @ lower.diagonal() / 2
        assert problem.objective(x)[0] == pytest.approx(value)
