"""QUBO files through readers that are not ours, and their samples on the way back."""

import io
import json
import re
from typing import NamedTuple

import dimod
import highspy
import numpy as np
import pandas as pd
import pytest
from dimod.serialization import coo
from dwave.samplers import SimulatedAnnealingSampler
from scipy import sparse

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._cli import exchange
from alf_ray._qubo.io import files
from alf_ray._qubo.io.names import file_order
from alf_ray._qubo.io.qubo import decode_file, labelled_qubo
from tests.processes import ROOT, run_cli
from tests.support import PlainProblem, all_states

WORKSHOP = ROOT / "examples/workshop.lp"


class QuboFile(NamedTuple):
    bqm: dimod.BQM
    variables: list  # in the order of the file
    schedule: dict


def read_with_dimod(path):
    text = path.read_text()
    if path.suffix == ".json":
        document = json.loads(text)
        bqm = dimod.BQM.from_serializable(document)
        return QuboFile(bqm, list(bqm.variables), document["info"]["schedule"])

    schedule = json.loads(re.search("schedule (.*)", text)[1])
    names = re.findall(r"variable (\S+) ", text)
    if path.suffix == ".lp":
        objective = dimod.lp.loads(text).objective
        bqm = dimod.BQM(objective.linear, objective.quadratic, objective.offset, "BINARY")
        return QuboFile(bqm, names, schedule)
    bqm = coo.loads(text, vartype="BINARY")
    bqm.offset = float(re.search("c offset (.*)", text)[1])
    return QuboFile(bqm, [int(name) for name in names], schedule)


def awkward_qubo(seed):
    """Return a QUBO with tiny coefficients, and with names that an LP file cannot hold as they are."""
    plain = PlainProblem(seed, m=1)
    names = ["end", "e1", "a b\nEnd", "v0"]
    problem = Problem.from_arrays(plain.q * 1e-7, plain.a, plain.relations, plain.b, variables=names, offset=-3)
    return alf_ray.to_qubo(problem, 0.3, 1.7)


def energies_in_file_order(qubo, states):
    return qubo.bqm.energies((states, file_order(labelled_qubo(qubo))))


@pytest.mark.parametrize("suffix", [".json", ".qubo", ".lp"])
@pytest.mark.parametrize("seed", range(4))
def test_dimod_reads_the_same_energies_and_schedule(tmp_path, suffix, seed):
    qubo = awkward_qubo(seed)
    path = tmp_path / f"q{suffix}"
    path.write_text(files.qubo_file_text(qubo, path))

    bqm, variables, schedule = read_with_dimod(path)

    states = all_states(len(variables))
    expected = energies_in_file_order(qubo, states)
    assert bqm.energies((states, variables)) == pytest.approx(expected, rel=1e-13, abs=1e-13)
    assert schedule == json.loads(json.dumps(qubo.schedule))


@pytest.mark.parametrize("seed", range(4))
def test_highs_reads_the_same_energies_from_an_lp_file(tmp_path, seed):
    qubo = awkward_qubo(seed)
    path = tmp_path / "q.lp"
    path.write_text(files.qubo_file_text(qubo, path))

    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.readModel(str(path))
    lp = highs.getModel().lp_
    hessian = highs.getModel().hessian_

    assert list(lp.col_names_) == read_with_dimod(path).variables
    size = lp.num_col_
    pairs = sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), shape=(size, size)).toarray()
    states = all_states(size)
    energies = lp.offset_ + states @ lp.col_cost_ + ((states @ pairs) * states).sum(axis=1)
    assert energies == pytest.approx(energies_in_file_order(qubo, states))


def test_file_to_fit_to_an_outside_annealer_and_back(tmp_path, data):
    model = data / "cases/whole_numbers.lp"
    recipe = tmp_path / "r.json"
    run_cli("fit", model, "--output", recipe)
    for qubo_name, samples_name in [("q.json", "s.json"), ("q.qubo", "s.csv"), ("q.lp", "s.csv")]:
        qubo_path = tmp_path / qubo_name
        assert "a range of" in run_cli("qubo", model, "--recipe", recipe, "--output", qubo_path).stdout

        bqm, _, schedule = read_with_dimod(qubo_path)
        samples = SimulatedAnnealingSampler().sample(bqm, num_reads=200, seed=1, **schedule).aggregate()
        samples_path = tmp_path / samples_name
        if samples_path.suffix == ".json":
            samples_path.write_text(json.dumps(samples.to_serializable()))
        else:
            samples_path.write_text(samples.to_pandas_dataframe().to_csv())

        decoded = run_cli("decode", model, samples_path, "--recipe", recipe).stdout
        reads = pd.read_csv(io.StringIO(decoded))
        assert len(reads) == 200
        assert list(reads.loc[0, ["objective", "chairs", "tables", "rush"]]) == [77, 3, 4, 1]


# In the decoded CSV, one of these names would be a formula, and another is that of a column.
SMALL = alf_ray.to_qubo(Problem.from_arrays([5, 4, 3], [1, 1, 1], "=", 2, variables=["b", "=a", "objective"]), 9)


@pytest.mark.parametrize(
    "text",
    [
        "b,=a,objective\n1,0,1\n1,1,1",
        "0,1,1\n1,1,1",  # the files' order: =a, b, objective
        "011\n111\n",
        "B,=A,Objective,Num Occurrences,Remarks\n1,0,1,1,good\n1,1,1,1,",
        "My run\n\nobjective;b;=a;energy\n1;1;-1;2,5\n1,0;1;1;3\n;;;\n",
        "# spins\n-1 +1  1\n 1 1 1",
        ",0,1,2\n0,False,True,True\n1,True,True,True",
        "v0\tb\tobjective\n0\t1\t1\n1\t1\t1",
        '[{"b": 1, "=a": 0, "objective": 1}, {"b": 1, "=a": 1, "objective": 1}]',
    ],
)
@pytest.mark.filterwarnings("ignore:.*(more than one order|energies are not)")
def test_samples_as_people_write_them(tmp_path, text):
    (tmp_path / "s").write_text(text, encoding="utf-16")
    assert exchange.decoded_csv(SMALL, tmp_path / "s").splitlines() == [
        "read,objective,feasible,violated,b,'=a,objective (2)",
        "0,8.0,True,,1,0,1",
        '1,12.0,False,"[""c0""]",1,1,1',
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("b,=a\n1,0", "s: these are not samples of this QUBO: they lack objective"),
        ("b,=a,objective,c\n1,0,1,1", "the QUBO has no c"),
        ("b,b,objective\n1,0,1", "b has two columns"),
        ("1,0,1,1", "4 values in a read, but this QUBO has 3"),
        ("1,0,1\n1,0", "s, line 2: 2 values, where the others have 3"),
        ("b,=a,objective\n1,0,1\n1,2,1", "s, line 3: =a is 2"),
        ("#N/A,0,1\n1,1,1", "line 1: column 1 is '#N/A'"),
        ("1,0,1\n1,-1,1", "line 2: column 2 is -1"),
        ("b,=a,objective\n1,?,1", r"line 2: =a is '\?'"),
        ("b,=a,objective\n", "no row of numbers"),
        ('{"type": "BinaryQuadraticModel"}', "not the SampleSet"),
        ('{"type": "SampleSet"}', "damaged"),
    ],
)
def test_wrong_samples_are_refused_with_their_place(tmp_path, text, message):
    (tmp_path / "s").write_text(text)
    with pytest.raises(InputError, match=message):
        decode_file(SMALL, tmp_path / "s")


SOLUTION = {"b": 1, "=a": 0, "objective": 1}


@pytest.mark.parametrize(
    "samples",
    [
        SOLUTION,
        [SOLUTION],
        [1, 0, 1],
        np.array([[1, -1, 1]]),
        ([[0, 1, 1]], ["=a", "b", "objective"]),
        pd.DataFrame([SOLUTION]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*more than one order")
def test_decode_takes_mappings_arrays_and_frames(samples):
    assert SMALL.decode(samples).solution[0] == SOLUTION


@pytest.mark.parametrize(
    ("samples", "message"),
    [({"b": 1}, "no variable '=a'"), ([1, 0], "2 values"), ([1, 0, 0.5], "0.5"), ("x", "should be")],
)
def test_decode_refuses_wrong_objects(samples, message):
    with pytest.raises(InputError, match=message):
        SMALL.decode(samples)


def test_decode_warns_of_an_unknown_variable():
    with pytest.warns(UserWarning, match="another model's"):
        SMALL.decode(SOLUTION | {"c": 1})


def test_the_qubo_command_refuses_bad_options_and_keeps_its_input(tmp_path):
    model = tmp_path / "m.lp"
    model.write_text(WORKSHOP.read_text())
    output = tmp_path / "q.json"

    def refusal(*options):
        return run_cli("qubo", model, *options, code=2).stderr

    assert "overwrite an input" in refusal("--mu", 1, "--output", model)
    assert "give the setting: --recipe" in refusal("--output", output)
    assert "--lambda does not go with" in refusal("--recipe", model, "--lambda", 1, "--output", output)
    assert model.read_text() == WORKSHOP.read_text()


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"end in \.json"):
        files.qubo_file_text(SMALL, tmp_path / "q.txt")
