"""QUBO files through readers that are not ours, and their samples on the way back."""

import io
import json
import re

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
from alf_ray._qubo.io.qubo import decode_file, labelled_qubo
from tests.processes import ROOT, cli
from tests.support import Plain, all_states

WORKSHOP = ROOT / "examples/workshop.lp"


def read_back(path):
    """The model, its variables in the file's order, and the schedule."""
    text = path.read_text()
    if path.suffix == ".json":
        model = dimod.BQM.from_serializable(json.loads(text))
        return model, list(model.variables), json.loads(text)["info"]["schedule"]
    schedule, order = json.loads(re.search("schedule (.*)", text)[1]), re.findall(r"variable (\S+) ", text)
    if path.suffix == ".lp":
        objective = dimod.lp.loads(text).objective
        return dimod.BQM(objective.linear, objective.quadratic, objective.offset, "BINARY"), order, schedule
    model = coo.loads(text, vartype="BINARY")
    model.offset = float(re.search("c offset (.*)", text)[1])
    return model, list(map(int, order)), schedule


@pytest.mark.parametrize("suffix", [".json", ".qubo", ".lp"])
@pytest.mark.parametrize("seed", range(4))
def test_same_energies(tmp_path, suffix, seed):
    plain, names = Plain(seed, m=1), ["end", "e1", "a b\nEnd", "v0"]
    problem = Problem.from_arrays(plain.q * 1e-7, plain.a, plain.relations, plain.b, variables=names, offset=-3)
    qubo, path = alf_ray.to_qubo(problem, 0.3, 1.7), tmp_path / f"q{suffix}"
    path.write_text(files.text_of(qubo, path))
    model, order, schedule = read_back(path)
    states = all_states(len(order))
    expected = qubo.bqm.energies((states, files.in_order(labelled_qubo(qubo))))
    assert model.energies((states, order)) == pytest.approx(expected, rel=1e-13, abs=1e-13)
    assert schedule == json.loads(json.dumps(qubo.schedule))
    if suffix == ".lp":
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("small_matrix_value", 1e-12)
        highs.readModel(str(path))
        lp, hessian = highs.getModel().lp_, highs.getModel().hessian_
        pairs = sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), shape=(len(order),) * 2).toarray()
        assert list(lp.col_names_) == order
        assert lp.offset_ + states @ lp.col_cost_ + ((states @ pairs) * states).sum(axis=1) == pytest.approx(expected)


def test_file_to_fit_to_an_outside_annealer_and_back(tmp_path, data):
    model, recipe = data / "cases/whole_numbers.lp", ["--recipe", tmp_path / "r.json"]
    cli("fit", model, "--output", tmp_path / "r.json")
    for name, saved in [("q.json", "s.json"), ("q.qubo", "s.csv"), ("q.lp", "s.csv")]:
        assert "a range of" in cli("qubo", model, *recipe, "--output", tmp_path / name)[0]
        bqm, _, schedule = read_back(tmp_path / name)
        samples = SimulatedAnnealingSampler().sample(bqm, num_reads=200, seed=1, **schedule).aggregate()
        text = json.dumps(samples.to_serializable()) if saved == "s.json" else samples.to_pandas_dataframe().to_csv()
        (tmp_path / saved).write_text(text)
        reads = pd.read_csv(io.StringIO(cli("decode", model, tmp_path / saved, *recipe)[0]))
        assert len(reads) == 200 and list(reads.loc[0, ["objective", "chairs", "tables", "rush"]]) == [77, 3, 4, 1]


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
    assert exchange.decode(SMALL, tmp_path / "s").splitlines() == [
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
def test_wrong_samples(tmp_path, text, message):
    (tmp_path / "s").write_text(text)
    with pytest.raises(InputError, match=message):
        decode_file(SMALL, tmp_path / "s")


@pytest.mark.filterwarnings("ignore:.*more than one order")
def test_decode_takes_mappings_arrays_and_frames():
    one = {"b": 1, "=a": 0, "objective": 1}
    forms = [
        one,
        [one],
        [1, 0, 1],
        np.array([[1, -1, 1]]),
        ([[0, 1, 1]], ["=a", "b", "objective"]),
        pd.DataFrame([one]),
    ]
    assert [SMALL.decode(form).solution[0] for form in forms] == [one] * len(forms)
    for form, message in [
        ({"b": 1}, "no variable '=a'"),
        ([1, 0], "2 values"),
        ([1, 0, 0.5], "0.5"),
        ("x", "should be"),
    ]:
        with pytest.raises(InputError, match=message):
            SMALL.decode(form)
    with pytest.warns(UserWarning, match="another model's"):
        SMALL.decode(one | {"c": 1})


def test_commands_refuse_and_keep_their_inputs(tmp_path):
    model = tmp_path / "m.lp"
    model.write_text(WORKSHOP.read_text())
    assert "overwrite an input" in cli("qubo", model, "--mu", 1, "--output", model, code=2)[1]
    assert "give the setting: --recipe" in cli("qubo", model, "--output", tmp_path / "q.json", code=2)[1]
    both = ["--recipe", model, "--lambda", 1]
    assert "--lambda does not go with" in cli("qubo", model, *both, "--output", tmp_path / "q.json", code=2)[1]
    with pytest.raises(InputError, match=r"end in \.json"):
        files.text_of(SMALL, tmp_path / "q.txt")
    assert model.read_text() == WORKSHOP.read_text()
