import bz2
import functools
import gzip
import http.server
import shutil
import threading

import dimod
import numpy as np
import pytest

from alf_ray import InputError, Problem, read_problem
from alf_ray._model.archive import from_bytes, to_bytes
from alf_ray._model.generators.quadratic_knapsack import generate
from alf_ray._model.readers import catalogue
from alf_ray._solver.optimum import known_optimum, search_optimum
from tests.support import SIX, Plain, all_states, optimum_of, prove_optimum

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


@pytest.fixture
def read(tmp_path):
    def read(content, name="p.txt", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_problem(tmp_path / name, **options)

    return read


def test_knapsack_values(read):
    problem = read(SIX)
    assert (problem.name, problem.sense, problem.relations, problem.bounds[0]) == ("six", "max", ("<=",), 30)
    assert problem.objective(np.array([1, 1, 0, 1, 0, 0]))[0] == 10 + 31 + 0 + 8 + 15 + 0
    assert list(problem.matrix.toarray()[0]) == [7, 14, 5, 9, 12, 11]


ENCODINGS = [
    lambda text: text.encode("utf-8-sig"),
    lambda text: text.encode("utf-16"),
    lambda text: text.encode("utf-16-be"),
    lambda text: text.replace("\n", "\r\n").encode(),
    lambda text: text.replace("\n", "\r").encode(),
    lambda text: gzip.compress(text.encode()),
    lambda text: bz2.compress(text.encode(), 3),
    lambda text: text.rstrip().encode(),
]


@pytest.mark.parametrize("change", ENCODINGS)
@pytest.mark.parametrize(("text", "name"), [(SIX, "p.txt"), (LP, "p.lp"), (MPS, "p.MPS"), (LP, "p"), (MPS, "p.txt")])
def test_encoding_does_not_change_the_problem(read, change, text, name):
    assert read(change(text), name).digest == read(text, name).digest


@pytest.mark.parametrize(
    "text",
    [
        SIX.removeprefix("six\n"),
        SIX.replace("six", "2024"),
        SIX.replace("six", "Max load 7"),
        SIX.replace(" ", "\t"),
        SIX.replace(" ", ", "),
        SIX.replace("\n", "\n\n  "),
        SIX.replace("\n\n", "\n"),
        SIX.replace("30\n", "30.0\n"),
        SIX.replace("0 22 19", "0\n22 19").replace("15 2 0", "15 2\n0").replace("9 12", "9\n12"),  # wrapped at four
        (SIX + "\nDensité : 50 %\n").encode("cp1252"),
    ],
)
def test_layout_does_not_change_the_knapsack(read, text):
    assert read(text).digest == read(SIX).digest


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("", "p.txt", "empty"),
        (b"\x89PNG\0\0" + bytes(range(256)), "p.txt", "not a text file"),
        (gzip.compress(SIX.encode(), mtime=0)[:-9], "p.gz", "cannot be read"),
        (SIX.replace("\n6\n", "\n900000000\n"), "p.txt", "line 2: .*limit"),
        (SIX.replace("16 3", "I6 3"), "p.txt", "line 7: 'I6'"),
        (SIX.replace("16 3", "inf 3"), "p.txt", "line 7: 'inf'"),
        (SIX.replace("20 0 0 9", "20 0 9"), "p.txt", "line 5: expected 4 numbers.*found 3"),
        (SIX.replace("16 3\n7\n\n", "16\n7\n99\n"), "p.txt", "line 7: expected 2"),
        (SIX[:45], "p.txt", "line"),
        (SIX.replace("\n0\n30", "\n2\n30"), "p.txt", "line 10: the constraint type"),
        (SIX.replace("\n0\n30", "\n1\n6"), "p.txt", "no selection meets the constraint capacity"),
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


def test_lp_values_and_sense(read):
    problem = read(LP, "p.lp")
    a, b, _ = all_states(3).T.astype(int)
    assert (problem.variables, problem.constraints, problem.sense) == (("a", "b", "c"), ("cap", "need"), "max")
    assert (problem.objective(all_states(3)) == 3 * a + 2 * b + 4 * a * b + 10).all()
    assert optimum_of(problem) == (19, "proved")
    assert optimum_of(read(LP, "p.lp", sense="min")) == (10, "proved")


def test_lp_as_other_tools_write_it(read):
    text = LP.replace("+ 10", "+ 5 Constant").replace("Binary", "Bounds\n Constant = 2\nBinary")
    text = text.replace("Maximize", "\\* two\nlines *\\\nMaximise").replace(" a ", " x[0,1] ")
    assert read(text, "p.lp").digest == read(LP, "p.lp").digest and read(text, "p.lp").variables[0] == "x[0,1]"
    ranged = read(LP.replace("cap: 2 a", "c0: 3 <= 2 a").replace("need:", ""), "p.lp")
    assert ranged.constraints == ("c0:lower", "c0:upper", "c0") and list(ranged.bounds) == [3, 5, 1]


@pytest.mark.parametrize("header", ["*SENSE:Maximize\nNAME demo", "NAME demo\nOBJSENSE MAXIMIZE", "OBJSENSE\n  MAX"])
def test_mps_sense(read, header):
    assert (read(MPS, "p.mps").sense, read(MPS.replace("NAME demo", header), "p.mps").sense) == ("min", "max")


def test_ranged_row_and_fixed_variable(read):
    problem = read(MPS.replace("UP bnd c 1", "FX bnd c 1"), "p.mps")
    assert problem.constraints == ("span:lower", "span:upper", "c:fixed")
    assert all_states(3)[~problem.violated(all_states(3)).any(axis=1)].tolist() == [[0, 1, 1], [1, 0, 1]]


def test_cqm_object_and_file_match_dimod(read):
    a, b, c = dimod.Binaries(["a", ("b", 1), 3])
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(2 * a * b - 3 * c + a * c - b + 4)
    model.add_constraint(a + 2 * b + 1 <= 3, label="cap")
    model.add_constraint(a + c == 1, label="one")
    for k in range(8):
        model.add_constraint(a + c <= 2 + k, label=("loose", k))
    problem = read_problem(model)
    for x in all_states(3):
        sample = dict(zip(model.variables, map(int, x), strict=True))
        assert problem.objective(x)[0] == model.objective.energy(sample)
        assert problem.violated(x).any() != model.check_feasible(sample)
    with model.to_file() as file:
        assert read(file.read(), "model.bin").digest == problem.digest
    model.set_objective(dimod.Real("count") + a)
    with pytest.raises(InputError, match="continuous: count"):
        read_problem(model)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2, 3], [4, 5, 6]],), "square"),
        (([1, np.nan],), "finite"),
        (([1, 2], [[1, 2, 3]], "<=", [1]), "2 matrix columns"),
        (([1, 2], [[1, 2]], "<", [1]), "relation"),
        (([1, 2], [[1, 2]], "<=", [1, 2]), "1 bounds"),
    ],
)
def test_bad_arrays(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem.from_arrays(*arguments)


@pytest.mark.parametrize("seed", range(15))
def test_proved_optimum_matches_enumeration(seed):
    plain = Plain(seed, n=6, m=3)
    assert prove_optimum(from_bytes(to_bytes(plain.problem))) == plain.optimum()


def test_bounded_search_finds_the_enumerated_optimum(monkeypatch):
    monkeypatch.setattr("alf_ray._solver.proofs.PROOF_PRODUCTS", 0)
    plain = Plain(2, n=12, m=3)
    assert search_optimum(plain.problem)[:2] == (plain.optimum(), "best-found")


def test_optimum_precedence(read):
    problem = read(SIX.replace("\n\n0", "\n77\n0"))
    assert known_optimum(problem, 80)[:2] == (80, "given")
    assert known_optimum(problem, None)[:2] == (77, "instance file")
    assert known_optimum(read(SIX.replace("\n\n0", "\n77\n0"), sense="min"), None) is None


def test_zero_optimum_points_at_the_sense():
    with pytest.raises(InputError, match="no relative error.*--sense max"):
        optimum_of(Problem.from_arrays([1, 2], [1, 1], "<=", 1))


def test_generator_distribution_and_seed():
    problem = generate(300, 0.25, 1)
    pairs, weights = problem.quadratic.data, problem.matrix.data
    assert len(pairs) / (300 * 299 / 2) == pytest.approx(0.25, abs=0.01)
    assert (pairs.min(), pairs.max(), weights.min(), weights.max()) == (1, 100, 1, 50)
    assert 50 <= problem.bounds[0] <= weights.sum()
    assert problem.digest == generate(300, 0.25, 1).digest != generate(300, 0.25, 2).digest


def test_shared_inputs(data):
    inputs = data / "inputs"
    same = [read_problem(path) for path in [inputs / "clean.txt", *inputs.glob("same_*")]]
    assert len(same) > 10 and len({problem.digest for problem in same}) == 1
    assert {optimum_of(problem)[0] for problem in same} == {94}
    assert optimum_of(read_problem(inputs / "equality.txt"))[0] == 68
    assert optimum_of(read_problem(inputs / "misnamed_jeu_100_100_4.txt")) == (72245, "catalogue")
    for path in [inputs / "infeasible.txt", *inputs.glob("bad_*")]:
        with pytest.raises(InputError, match=path.name + r"(, line \d+: |: the file is empty|: infeasible)"):
            read_problem(path)


def test_catalogue_knows_every_shared_knapsack(data):
    for path in (data / "qkp").glob("jeu_*"):
        assert catalogue.identify(read_problem(path))[0] == path.stem.replace("jeu", "r")


def test_download_is_checked_cached_and_explained(tmp_path, monkeypatch):
    facts = {"items": "6", "capacity": "30", "total_weight": "58", "total_profit": "184", "optimum": "1"}
    monkeypatch.setattr(catalogue, "_entries", lambda: {"r_6_50_1": facts})
    site = tmp_path / "site"
    site.mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=site)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("ALF_RAY_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.delenv("ALF_RAY_DATA", raising=False)
        (site / "jeu_6_50_1.txt").write_text(SIX.replace("31", "32"))
        with pytest.raises(InputError, match="is not r_6_50_1"):
            catalogue.fetch("r_6_50_1", read_problem)
        assert not list((tmp_path / "cache").rglob("*.txt"))
        (site / "jeu_6_50_1.txt").write_text(SIX)
        assert catalogue.fetch("r_6_50_1", read_problem).name == "six"
        server.shutdown()
    assert catalogue.fetch("r_6_50_1", read_problem).name == "six"
    shutil.rmtree(tmp_path / "cache")
    with pytest.raises(InputError, match=f"Put jeu_6_50_1.txt in {tmp_path}/cache/alf-ray"):
        catalogue.fetch("r_6_50_1", read_problem)
    monkeypatch.setenv("ALF_RAY_DATA", str(site))
    assert catalogue.fetch("r_6_50_1", read_problem).name == "six"
    with pytest.raises(InputError, match="Did you mean r_6_50_1"):
        catalogue.fetch("r_6_50_2", read_problem)
