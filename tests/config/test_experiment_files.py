"""Loading experiment files: their spellings, their mistakes, overrides, and the paths in them."""

import pytest

import alf_ray
from alf_ray import InputError
from alf_ray._config.spec import load_experiment
from alf_ray._strategies.space import values_of_axis
from tests.processes import ROOT
from tests.support import SIX_ITEM_KNAPSACK, run_here, small_experiment

TEXT = """seed: 1
instances:
  - generate: {items: 20}
sampler: {reads: 10, sweeps: 1e2}
strategies:
  no:
    kind: grid
    mu: [1e-2, 010]
    lambda: {start: 0, stop: 0.3, step: 0.1}
"""


def alias_bomb():
    """Return 13 lines of YAML whose aliases expand to 9¹³ values."""
    lines = ["a0: &a0 [x,x,x,x,x,x,x,x,x]\n"]
    for level in range(1, 13):
        aliases = f"*a{level - 1}," * 9
        lines.append(f"a{level}: &a{level} [{aliases}]\n")
    return "".join(lines)


@pytest.fixture
def load(tmp_path):
    """Return a function that writes text or bytes to s.yaml, and loads that as an experiment."""

    def write_and_load(content, overrides=None):
        path = tmp_path / "s.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_experiment(path, overrides).experiment

    return write_and_load


def test_numbers_mean_what_they_say(load):
    experiment = load(TEXT)
    axes = experiment.strategies["no"].axes()
    assert experiment.sampler.sweeps == 100
    assert values_of_axis(axes["mu"]) == [0.01, 10]
    assert values_of_axis(axes["lambda"]) == [0, 0.1, 0.2, 0.3]


def test_an_experiment_is_named_after_its_file(load):
    assert load(TEXT).name == "s"


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(TEXT.encode("utf-8-sig"), id="UTF-8 with a mark"),
        pytest.param(TEXT.encode("utf-16"), id="UTF-16"),
        pytest.param(TEXT.replace("\n", "\r\n"), id="CRLF"),
        pytest.param(TEXT.replace(" ", "\xa0"), id="no-break spaces"),
        pytest.param(TEXT.replace("mu:", "μ:").replace("lambda:", "λ:"), id="Greek keys"),
        pytest.param(("# Größe\n" + TEXT.replace("mu:", "µ:")).encode("cp1252"), id="cp1252"),
        pytest.param(TEXT.replace("kind: grid", "<<: {kind: grid, mu: 3}"), id="a merged mapping"),
    ],
)
def test_other_spellings_are_the_same_experiment(load, content):
    assert load(content) == load(TEXT)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lambda:", "lamda:", "line 9: strategies.no.lamda: unknown key. Did you mean 'lambda'"),
        ("sampler:", "samplr:", "line 4: samplr: unknown key. Did you mean 'sampler'"),
        ("kind: grid", "kind: gird", "line 7: strategies.no.kind: .*Did you mean 'grid'"),
        ("seed: 1", "seed: 1\nseed: 2", "line 2: seed: duplicate key, first on line 1"),
        ("kind: grid", "kind: grid\n    μ: 1", "repeats the key 'mu'"),
        ("1e-2", "-1", "line 8: strategies.no.mu: should be 0 or more"),
        ("1e-2", "lots", "line 8: strategies.no.mu.0: .*'lots'"),
        ("1e-2", ".nan", "strategies.no.mu.0"),
        ("[1e-2, 010]", "[]", "strategies.no.mu"),
        ("[1e-2, 010]", "{low: 1, high: 2}", "a range is for `kind: tpe`"),
        ("step: 0.1", "step: 1e-9", "line 9: strategies.no.lambda.step: .*limited to 1,000,000"),
        ("step: 0.1", "step: 0", "step: should be greater than 0"),
        ("step: 0.1", "step: 4e-7", "points; the limit"),
        ("reads: 10", "reads: 1e9", "sampler.reads: should be less than"),
        ("reads: 10", "reads: true", "sampler.reads: should be a number"),
        ("reads: 10", "seconds: 1", "either `sweeps` or `seconds`"),
        ("reads: 10", "temperature: [1, 5]", "higher one first"),
        ("items: 20", "items: 1e7", "instances.0.generate.items"),
        ("generate: {items: 20}", "name: x", "exactly one of"),
        ("    mu: [1e-2, 010]\n", "", "strategies.no.mu: missing"),
        ("    mu", "\tmu", "line 8: not valid YAML.*tabs"),
        ("seed: 1", "seed: !!python/object:os.system x", "tags"),
        ("seed: 1", alias_bomb(), "aliases"),
        ("seed: 1", "seed: &loop [*loop]", "aliases"),
        (TEXT, "- 1", "expected keys"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_cause(load, old, new, message):
    with pytest.raises(InputError, match=f"s.yaml.*{message}"):
        load(TEXT.replace(old, new))


def test_overrides_reach_sections_greek_keys_and_list_items(load):
    experiment = load(TEXT, {"sampler.reads": 3, "strategies.no.λ": [5], "instances.0.generate.seed": 9})
    assert experiment.sampler.reads == 3
    assert experiment.strategies["no"].lam == [5]
    assert experiment.instances[0].generate.seed == [9]


def test_a_mistake_in_an_override_is_blamed_on_it(load):
    with pytest.raises(InputError, match="--set: sampler.reeds: unknown key"):
        load(TEXT, {"sampler.reeds": 3})


def test_glob_is_relative_to_the_file_and_names_stay_distinct(tmp_path):
    folder = tmp_path / "[odd]"
    folder.mkdir()
    (folder / "b.txt").write_text(SIX_ITEM_KNAPSACK)
    (folder / "s.yaml").write_text(TEXT.replace("generate: {items: 20}", "path: '*.txt'"))
    run_here(folder / "s.yaml", tmp_path / "out")
    before = alf_ray.export(tmp_path / "out")

    # Another model called six, which the pattern finds before the stored one.
    (folder / "a.txt").write_text(SIX_ITEM_KNAPSACK.replace("31", "32"))
    run_here(folder / "s.yaml", tmp_path / "out")
    after = alf_ray.export(tmp_path / "out")
    assert set(after.instance) == {"six", "six (2)"}
    assert after[after.instance == "six"].reset_index(drop=True).equals(before)


def test_a_point_with_too_many_values_is_refused(tmp_path):
    with pytest.raises(InputError, match="the limit is"):
        run_here(small_experiment(instances=[{"generate": {"items": 2600}}], sampler={"reads": 100_000}), tmp_path)


@pytest.mark.parametrize("path", sorted((ROOT / "sweeps").glob("*.yaml")), ids=lambda path: path.name)
def test_a_shipped_experiment_is_valid(path):
    assert load_experiment(path).experiment.name == path.stem
