"""Samples from dimod, pandas, OpenJij and Qiskit come back in the right variables, or not at all."""

import json

import dimod
import numpy as np
import pandas as pd
import pytest
from dimod.serialization import coo

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._qubo.io import files
from alf_ray._qubo.io.qubo import decode_file, labelled_qubo, named_qubo
from alf_ray._qubo.setting import Setting
from tests.processes import cli

pytestmark = pytest.mark.filterwarnings("error::alf_ray._errors.Doubt")


def pick(labels, count=2, relation="=="):
    """The variable in place k is worth 2^k, so an objective tells the whole solution."""
    model, bits = dimod.ConstrainedQuadraticModel(), list(dimod.Binaries(labels))
    model.set_objective(sum(2**k * bit for k, bit in enumerate(bits)))
    model.add_constraint(sum(bits), relation, count)
    return model


def with_own_labels(model):
    """As from a recipe."""
    return named_qubo(alf_ray.to_qubo(model, 8)._encoding, Setting(8.0, 0.0, 100), "exact")


def objectives(reads):
    return list(reads.sort_index().objective)


def saved(tmp_path, text):
    (tmp_path / "s").write_text(text)
    return tmp_path / "s"


def random_reads(qubo, count=6):
    """As a frame over the QUBO's labels, and their objectives."""
    states = np.random.default_rng(1).integers(2, size=(count, qubo.bqm.num_variables))
    size = len(qubo._encoding.problem.variables)
    return pd.DataFrame(states, columns=list(qubo.bqm.variables)), list(states[:, :size] @ 2 ** np.arange(size))


def through_qubo_file(qubo, tmp_path):
    frame, expected = random_reads(qubo)
    bqm = coo.loads(files.text_of(qubo, tmp_path / "q.qubo"), vartype="BINARY")
    return bqm, frame[files.in_order(labelled_qubo(qubo))].to_numpy(), expected


def sample_set(bqm, states):
    values = states if bqm.vartype is dimod.BINARY else 2 * states - 1
    return dimod.SampleSet.from_samples_bqm((values, range(states.shape[1])), bqm)


NUMBERED = alf_ray.to_qubo(pick(range(12)), 8)
FOUR = alf_ray.to_qubo(pick("abcd"), 8)
UNSORTED = alf_ray.to_qubo(pick("bca"), 8)


@pytest.mark.parametrize("form", ["bare", "constant", "ising", "bare ising"])
@pytest.mark.parametrize("relation", ["==", "<="])
@pytest.mark.parametrize("labels", [range(12), range(1, 13), [3, 0, 2, 1], [f"x{k}" for k in range(12)]])
@pytest.mark.parametrize("make", [with_own_labels, lambda model: alf_ray.to_qubo(model, 8)])
def test_numbers_of_a_qubo_file_are_not_taken_for_labels(tmp_path, make, labels, relation, form):
    qubo = make(pick(labels, relation=relation))
    bqm, states, expected = through_qubo_file(qubo, tmp_path)
    bqm.offset = qubo.bqm.offset * (form == "constant")
    bqm.change_vartype("SPIN" if "ising" in form else "BINARY")
    bqm.offset *= "bare" not in form
    samples = sample_set(bqm, states)
    for text in json.dumps(samples.to_serializable()), samples.to_pandas_dataframe().to_csv():
        assert objectives(decode_file(qubo, saved(tmp_path, text))) == expected
    for one in samples, pd.read_csv(tmp_path / "s"):
        assert sorted(qubo.decode(one).objective) == sorted(expected)


def test_numbers_that_are_labels(tmp_path):
    frame, expected = random_reads(NUMBERED)
    samples = dimod.SampleSet.from_samples_bqm((frame.to_numpy(), list(frame)), NUMBERED.bqm)
    reads = decode_file(NUMBERED, saved(tmp_path, samples.to_pandas_dataframe().to_csv()))
    assert objectives(reads) == expected and reads.attrs["order"] == "labels"
    assert sorted(NUMBERED.decode(frame.to_dict("records")).objective) == sorted(expected)


def test_numbers_without_energies_need_an_order(tmp_path):
    path = saved(tmp_path, ",".join(map(str, range(12))) + "\n1,0,1" + ",0" * 9)
    with pytest.raises(InputError, match=r"--order labels .* or --order file"):
        decode_file(NUMBERED, path)
    assert [objectives(decode_file(NUMBERED, path, order)) for order in ("labels", "file")] == [[5], [1025]]
    with pytest.warns(UserWarning, match='order="labels"'):
        assert objectives(NUMBERED.decode(pd.read_csv(path))) == [5]


def test_energies_that_are_scaled_rounded_or_wrong(tmp_path):
    bqm, states, expected = through_qubo_file(NUMBERED, tmp_path)
    frame = sample_set(bqm, states).to_pandas_dataframe()
    with pytest.raises(InputError, match=r"do not match the order labels.*--order file"):
        decode_file(NUMBERED, saved(tmp_path, frame.to_csv()), "labels")
    rounded = frame.assign(energy=frame.energy * (1 + 1e-7))
    assert objectives(decode_file(NUMBERED, saved(tmp_path, rounded.to_csv()))) == expected
    with pytest.warns(UserWarning, match="up to a factor"):
        scaled = frame.assign(energy=frame.energy / 7 + 1)
        assert objectives(decode_file(NUMBERED, saved(tmp_path, scaled.to_csv()))) == expected
    path = saved(tmp_path, frame.assign(energy=range(6)).to_csv())
    with pytest.warns(UserWarning, match="not this QUBO's"):
        assert objectives(decode_file(NUMBERED, path, "file")) == expected
        with pytest.raises(InputError, match="--order file"):
            decode_file(NUMBERED, path)


def test_zeros_in_place_of_energies_are_passed_over():
    samples = dimod.SampleSet.from_samples({"a": 1, "b": 0, "c": 1, "d": 0}, "BINARY", energy=0)
    assert objectives(FOUR.decode(samples)) == [5]


def test_rows_without_a_heading_keep_both_defaults(tmp_path):
    path = saved(tmp_path, "1,1,0")
    with pytest.warns(UserWarning, match=r"--order file .* or --order model"):
        assert objectives(decode_file(UNSORTED, path)) == [5]
    with pytest.warns(UserWarning, match=r'order="model" .* or order="file"'):
        assert objectives(UNSORTED.decode([1, 1, 0])) == objectives(UNSORTED.decode(pd.Series([1, 1, 0]))) == [3]
    for order, objective in [("file", 5), ("model", 3), ("reversed-file", 3), ("reversed-model", 6)]:
        assert objectives(decode_file(UNSORTED, path, order)) == [objective]
        assert objectives(UNSORTED.decode([1, 1, 0], order=order)) == [objective]
    assert objectives(UNSORTED.decode([1, 1, 1])) == [7]


def test_a_series_is_read_by_its_labels():
    series = pd.Series({"d": 1, "c": 1, "b": 0, "a": 0})
    assert objectives(FOUR.decode(series)) == [12] and objectives(FOUR.decode([series, series])) == [12, 12]
    qubo = with_own_labels(pick([2, 0, 1]))
    assert objectives(qubo.decode(pd.Series({0: 1, 1: 1, 2: 0}))) == [6]
    numbered = pd.Series([1, 0, 1] + [0] * 9)
    with pytest.raises(InputError, match='order="labels"'):
        NUMBERED.decode(numbered)
    assert objectives(NUMBERED.decode(numbered, order="labels")) == [5]


@pytest.mark.parametrize("relation", ["==", "<="])
@pytest.mark.parametrize(
    "labels",
    [[("x", 1), ("x", 0), ("y", 0)], [(1, 0), (0, 1), (0, 0)], [("x", 1), ("x", 0, 2), ("y",)], [("x", 1), "y", 3]],
)
def test_tuple_labels_through_pandas(tmp_path, labels, relation):
    qubo = with_own_labels(pick(labels, relation=relation))
    states, expected = np.eye(3, qubo.bqm.num_variables, dtype=int), [1, 1, 2, 4]
    samples = dimod.SampleSet.from_samples_bqm((states, list(qubo.bqm.variables)), qubo.bqm, num_occurrences=[2, 1, 1])
    frame = samples.to_pandas_dataframe()
    if not frame.columns.is_unique:
        pytest.skip("this pandas cuts tuples to the shortest one's length, so the labels are lost")
    for one in frame, samples.to_pandas_dataframe(sample_column=True), frame.to_dict("records"):
        assert sorted(qubo.decode(one).objective) == expected
    assert objectives(qubo.decode(frame.iloc[2])) == [4]
    assert sorted(qubo.decode(samples.samples()).objective) == [1, 2, 4]
    texts = frame.to_csv(), frame.to_csv(index=False), frame.to_json(orient="records")
    for text in *texts, json.dumps(samples.to_serializable()):
        assert objectives(decode_file(qubo, saved(tmp_path, text))) == expected


def test_openjij(tmp_path):
    response = pytest.importorskip("openjij").SASampler().sample(FOUR.bqm, num_reads=5)
    expected = list(response.record.sample @ [2 ** "abcd".index(label) for label in response.variables])
    assert objectives(decode_file(FOUR, saved(tmp_path, json.dumps(response.to_serializable())))) == expected


def test_qiskit_counts_of_two_registers():
    qiskit = pytest.importorskip("qiskit")
    from qiskit.providers.basic_provider import BasicSimulator

    circuit = qiskit.QuantumCircuit(qiskit.QuantumRegister(4), qiskit.ClassicalRegister(1), qiskit.ClassicalRegister(3))
    circuit.x([1, 3])
    circuit.measure(range(4), range(4))
    result = BasicSimulator().run(circuit, shots=3, memory=True).result()
    for samples in result.get_counts(), result.get_memory(), pd.Series(result.get_counts()):
        assert objectives(FOUR.decode(samples, order="reversed")) == [10] * 3
        with pytest.raises(InputError, match='order="reversed"'):
            FOUR.decode(samples)


@pytest.mark.parametrize(
    "text",
    [
        '{"1100": 10, "0101": 1}',
        '{"11 00": 10, "01 01": 1}',
        '[{"bitstring": "1100", "count": 10}, {"bitstring": "0101", "count": 1}]',
        "1100,10\n0101,1",
        "1100 10\n0101 1",
        "1 100 10\n0 101 1",
        "11 00;10\n01 01;1",
        ",0\n1100,10\n0101,1",
        "My run\nShots,State,Probability\n10,1100,0.9\n1,0101,0.1",
        ",bitstring,count\n0,1100,10\n1,0101,1",
        "bitstring count\n1100 10\n0101 1",
        "11 00\n" * 10 + "01 01",
        "1 100\n" * 10 + "0 101",
    ],
)
def test_counts_in_files(tmp_path, text):
    path = saved(tmp_path, text)
    assert objectives(decode_file(FOUR, path, "reversed")) == [12] * 10 + [5]
    assert objectives(decode_file(FOUR, path, "file")) == [3] * 10 + [10]
    with pytest.raises(InputError, match=r"--order file .* or --order reversed "):
        decode_file(FOUR, path)


def test_bit_strings_follow_their_energies_or_else_the_file(tmp_path):
    assert objectives(decode_file(FOUR, saved(tmp_path, "state,energy\n1100,12\n1010,10"))) == [12, 10]
    with pytest.warns(UserWarning, match="--order reversed"):
        assert objectives(decode_file(FOUR, saved(tmp_path, "1100\n1010"))) == [3, 5]


def test_variables_named_like_bit_strings_or_fields():
    qubo = alf_ray.to_qubo(Problem.from_arrays([1, 2, 4], [1, 1, 1], "=", 2, variables=["10", "01", "count"]), 8)
    assert objectives(qubo.decode({"count": 1, "01": 1, "10": 0})) == [6]


@pytest.mark.parametrize(
    ("text", "order", "message"),
    [
        ('{"1100": 0.93}', "file", "s, read 0: count is not a count of reads: '0.93'"),
        ('{"110": 3}', "file", "3 values in a read, but this QUBO has 4"),
        ('{"0xc": 3}', "file", "'0xc' is not a string of 0 and 1"),
        ("1100,3\n101,2", "file", "s, line 2: 3 bits, where the first string has 4"),
        ("1100,3\n1010,-2", "file", "line 2: count is not"),
        ("1100,3\n1010", "file", "line 2: 1 values"),
        ("state,count\n1100,\n1010,2", "file", "line 2: 1 values"),
        ("1200,3\n1010,2", "file", "line 1: '1200' is not a string"),
        ("1200\n1010", "file", "line 1: '1200' is not a string"),
        ("state,weight\n1100,3", "file", "the column weight is unknown"),
        ("a,b,c,d\n1,1,0,0", "reversed", "--order reversed does not fit"),
        ("1,1,0,0", "labels", "--order labels does not fit"),
        ("1,1,0,0", "backwards", "order should be one of"),
    ],
)
def test_wrong_counts_and_orders(tmp_path, text, order, message):
    with pytest.raises(InputError, match=message):
        decode_file(FOUR, saved(tmp_path, text), order)


def test_the_command_says_which_order_it_used(tmp_path, data):
    command = "decode", data / "cases/pick_two.lp", saved(tmp_path, '{"1100": 93, "1010": 7}'), "--mu", 20
    assert "--order reversed" in cli(*command, code=2)[1]
    out, said = cli(*command, "--order", "reversed")[:2]
    assert [line.split(",")[1] for line in out.splitlines()[1:]] == ["12.0"] * 93 + ["10.0"] * 7
    assert "Order: reversed" in said
