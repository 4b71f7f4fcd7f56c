"""Samples from dimod, pandas, OpenJij and Qiskit come back in the right variables, or not at all."""

import csv
import json

import dimod
import numpy as np
import pandas as pd
import pytest
from dimod.serialization import coo

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._qubo.io import files
from alf_ray._qubo.io.names import file_order
from alf_ray._qubo.io.qubo import decode_file, labelled_qubo, named_qubo
from alf_ray._qubo.setting import Setting
from tests.processes import run_cli

pytestmark = pytest.mark.filterwarnings("error::alf_ray._errors.DoubtWarning")


def pick_two(labels, relation="=="):
    """Return a CQM whose variable in place k is worth 2^k, so that an objective tells the entire solution."""
    bits = list(dimod.Binaries(labels))
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(sum(2**k * bit for k, bit in enumerate(bits)))
    model.add_constraint(sum(bits), relation, 2)
    return model


def with_text_labels(model):
    return alf_ray.to_qubo(model, 8)


def with_own_labels(model):
    """Return the model's QUBO as a recipe gives it."""
    return named_qubo(with_text_labels(model)._encoding, Setting(8.0, sweeps=100), source="exact")


def objectives(reads):
    """Return the decoded reads' objectives, in the order of their index."""
    return list(reads.sort_index().objective)


def saved(tmp_path, text):
    path = tmp_path / "s"
    path.write_text(text)
    return path


def random_reads(qubo):
    """Return six reads as a frame over the QUBO's labels, and their objectives."""
    states = np.random.default_rng(1).integers(2, size=(6, qubo.bqm.num_variables))
    bit_count = len(qubo._encoding.problem.variables)
    true_objectives = list(states[:, :bit_count] @ 2 ** np.arange(bit_count))
    return pd.DataFrame(states, columns=list(qubo.bqm.variables)), true_objectives


def numbered_bqm(qubo, tmp_path):
    """Return the model that dimod reads from the QUBO's .qubo file. It has numbers for labels, and no constant."""
    return coo.loads(files.qubo_file_text(qubo, tmp_path / "q.qubo"), vartype="BINARY")


def numbered_samples(qubo, frame, bqm):
    """Return a frame's reads as a sampler of the `numbered_bqm` would."""
    states = frame[file_order(labelled_qubo(qubo))].to_numpy()
    values = states if bqm.vartype is dimod.BINARY else 2 * states - 1
    return dimod.SampleSet.from_samples_bqm((values, range(states.shape[1])), bqm)


NUMBERED = with_text_labels(pick_two(range(12)))
FOUR = with_text_labels(pick_two("abcd"))
UNSORTED = with_text_labels(pick_two("bca"))


@pytest.mark.parametrize("form", ["bare", "with constant", "ising", "bare ising"])
@pytest.mark.parametrize("relation", ["==", "<="])
@pytest.mark.parametrize("labels", [range(12), range(1, 13), [3, 0, 2, 1], [f"x{k}" for k in range(12)]])
@pytest.mark.parametrize("make_qubo", [with_own_labels, with_text_labels])
def test_numbers_of_a_qubo_file_are_not_taken_for_labels(tmp_path, make_qubo, labels, relation, form):
    qubo = make_qubo(pick_two(labels, relation))
    bqm = numbered_bqm(qubo, tmp_path)
    if form == "with constant":
        bqm.offset = qubo.bqm.offset
    if form in ("ising", "bare ising"):
        bqm.change_vartype("SPIN")
    if form == "bare ising":
        bqm.offset = 0
    frame, expected = random_reads(qubo)
    samples = numbered_samples(qubo, frame, bqm)
    as_json = json.dumps(samples.to_serializable())
    as_csv = samples.to_pandas_dataframe().to_csv()

    assert objectives(decode_file(qubo, saved(tmp_path, as_json))) == expected
    assert objectives(decode_file(qubo, saved(tmp_path, as_csv))) == expected
    assert sorted(qubo.decode(samples).objective) == sorted(expected)
    assert sorted(qubo.decode(pd.read_csv(saved(tmp_path, as_csv))).objective) == sorted(expected)


def test_numbers_that_are_labels_are_read_as_labels(tmp_path):
    frame, expected = random_reads(NUMBERED)
    samples = dimod.SampleSet.from_samples_bqm((frame.to_numpy(), list(frame)), NUMBERED.bqm)
    reads = decode_file(NUMBERED, saved(tmp_path, samples.to_pandas_dataframe().to_csv()))
    assert objectives(reads) == expected
    assert reads.attrs["order"] == "labels"
    assert sorted(NUMBERED.decode(frame.to_dict("records")).objective) == sorted(expected)


def test_numbers_without_energies_need_an_order(tmp_path):
    path = saved(tmp_path, "0,1,2,3,4,5,6,7,8,9,10,11\n1,0,1,0,0,0,0,0,0,0,0,0")
    with pytest.raises(InputError, match=r"--order labels .* or --order file"):
        decode_file(NUMBERED, path)
    assert objectives(decode_file(NUMBERED, path, "labels")) == [5]
    assert objectives(decode_file(NUMBERED, path, "file")) == [1025]
    with pytest.warns(UserWarning, match='order="labels"'):
        assert objectives(NUMBERED.decode(pd.read_csv(path))) == [5]


@pytest.fixture
def in_file_order(tmp_path):
    """Return reads of NUMBERED as a frame with energies and with the numbers of its file, and their objectives."""
    frame, expected = random_reads(NUMBERED)
    samples = numbered_samples(NUMBERED, frame, numbered_bqm(NUMBERED, tmp_path))
    return samples.to_pandas_dataframe(), expected


def test_energies_of_another_order_overrule_the_given_one(tmp_path, in_file_order):
    frame, _ = in_file_order
    with pytest.raises(InputError, match=r"do not match the order labels.*--order file"):
        decode_file(NUMBERED, saved(tmp_path, frame.to_csv()), "labels")


def test_rounded_energies_tell_the_order(tmp_path, in_file_order):
    frame, expected = in_file_order
    rounded = frame.assign(energy=frame.energy * (1 + 1e-7))
    assert objectives(decode_file(NUMBERED, saved(tmp_path, rounded.to_csv()))) == expected


def test_scaled_energies_tell_the_order_with_a_warning(tmp_path, in_file_order):
    frame, expected = in_file_order
    scaled = frame.assign(energy=frame.energy / 7 + 1)
    with pytest.warns(UserWarning, match="up to a factor"):
        assert objectives(decode_file(NUMBERED, saved(tmp_path, scaled.to_csv()))) == expected


def test_wrong_energies_give_a_warning_and_decide_nothing(tmp_path, in_file_order):
    frame, expected = in_file_order
    path = saved(tmp_path, frame.assign(energy=range(6)).to_csv())
    with pytest.warns(UserWarning, match="not this QUBO's"):
        assert objectives(decode_file(NUMBERED, path, "file")) == expected
        with pytest.raises(InputError, match="--order file"):
            decode_file(NUMBERED, path)


def test_zeros_in_place_of_energies_are_passed_over():
    samples = dimod.SampleSet.from_samples({"a": 1, "b": 0, "c": 1, "d": 0}, "BINARY", energy=0)
    assert objectives(FOUR.decode(samples)) == [5]


def test_a_file_without_a_heading_is_in_the_order_of_the_qubos_file(tmp_path):
    with pytest.warns(UserWarning, match=r"--order file .* or --order model"):
        assert objectives(decode_file(UNSORTED, saved(tmp_path, "1,1,0"))) == [5]


@pytest.mark.parametrize("read", [[1, 1, 0], pd.Series([1, 1, 0])])
def test_a_python_row_without_labels_is_in_the_models_order(read):
    with pytest.warns(UserWarning, match=r'order="model" .* or order="file"'):
        assert objectives(UNSORTED.decode(read)) == [3]


@pytest.mark.parametrize(
    ("order", "objective"), [("file", 5), ("model", 3), ("reversed-file", 3), ("reversed-model", 6)]
)
def test_a_given_order_means_the_same_in_a_file_and_in_python(tmp_path, order, objective):
    assert objectives(decode_file(UNSORTED, saved(tmp_path, "1,1,0"), order)) == [objective]
    assert objectives(UNSORTED.decode([1, 1, 0], order=order)) == [objective]


def test_there_is_no_warning_where_all_orders_agree():
    assert objectives(UNSORTED.decode([1, 1, 1])) == [7]


def test_a_series_is_read_by_its_labels():
    series = pd.Series({"d": 1, "c": 1, "b": 0, "a": 0})
    assert objectives(FOUR.decode(series)) == [12]
    assert objectives(FOUR.decode([series, series])) == [12, 12]

    with_integer_labels = with_own_labels(pick_two([2, 0, 1]))
    assert objectives(with_integer_labels.decode(pd.Series({0: 1, 1: 1, 2: 0}))) == [6]


def test_a_series_whose_default_index_may_be_labels_needs_an_order():
    series = pd.Series([1, 0, 1] + [0] * 9)
    with pytest.raises(InputError, match='order="labels"'):
        NUMBERED.decode(series)
    assert objectives(NUMBERED.decode(series, order="labels")) == [5]


@pytest.mark.parametrize("relation", ["==", "<="])
@pytest.mark.parametrize(
    "labels",
    [[("x", 1), ("x", 0), ("y", 0)], [(1, 0), (0, 1), (0, 0)], [("x", 1), ("x", 0, 2), ("y",)], [("x", 1), "y", 3]],
)
def test_tuple_labels_survive_pandas(tmp_path, labels, relation):
    qubo = with_own_labels(pick_two(labels, relation))
    states = np.eye(3, qubo.bqm.num_variables, dtype=int)
    samples = dimod.SampleSet.from_samples_bqm((states, list(qubo.bqm.variables)), qubo.bqm, num_occurrences=[2, 1, 1])
    expected = [1, 1, 2, 4]
    frame = samples.to_pandas_dataframe()
    if not frame.columns.is_unique:
        pytest.skip("this pandas cuts tuples to the shortest one's length, so the labels are lost")

    for form in [frame, samples.to_pandas_dataframe(sample_column=True), frame.to_dict("records")]:
        assert sorted(qubo.decode(form).objective) == expected
    assert objectives(qubo.decode(frame.iloc[2])) == [4]
    assert sorted(qubo.decode(samples.samples()).objective) == [1, 2, 4]

    texts = [
        frame.to_csv(),
        frame.to_csv(index=False),
        frame.to_json(orient="records"),
        json.dumps(samples.to_serializable()),
    ]
    for text in texts:
        assert objectives(decode_file(qubo, saved(tmp_path, text))) == expected


def test_a_saved_response_of_openjij_is_a_sample_set(tmp_path):
    openjij = pytest.importorskip("openjij")
    response = openjij.SASampler().sample(FOUR.bqm, num_reads=5)
    worths = [2 ** "abcd".index(label) for label in response.variables]
    path = saved(tmp_path, json.dumps(response.to_serializable()))
    assert objectives(decode_file(FOUR, path)) == list(response.record.sample @ worths)


def test_qiskit_counts_of_two_registers():
    qiskit = pytest.importorskip("qiskit")
    from qiskit.providers.basic_provider import BasicSimulator

    circuit = qiskit.QuantumCircuit(qiskit.QuantumRegister(4), qiskit.ClassicalRegister(1), qiskit.ClassicalRegister(3))
    circuit.x([1, 3])
    circuit.measure(range(4), range(4))
    result = BasicSimulator().run(circuit, shots=3, memory=True).result()
    for samples in [result.get_counts(), result.get_memory(), pd.Series(result.get_counts())]:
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
def test_counts_in_files_need_an_order(tmp_path, text):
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
def test_wrong_counts_and_orders_are_refused(tmp_path, text, order, message):
    with pytest.raises(InputError, match=message):
        decode_file(FOUR, saved(tmp_path, text), order)


def test_the_command_says_which_order_it_used(tmp_path, data):
    counts = saved(tmp_path, '{"1100": 93, "1010": 7}')
    command = ["decode", data / "cases/pick_two.lp", counts, "--mu", 20]
    assert "--order reversed" in run_cli(*command, code=2).stderr

    output = run_cli(*command, "--order", "reversed")
    printed_objectives = [row["objective"] for row in csv.DictReader(output.stdout.splitlines())]
    assert printed_objectives == ["12.0"] * 93 + ["10.0"] * 7
    assert "Order: reversed" in output.stderr
