import pytest

import alf_ray
from alf_ray import InputError
from alf_ray._config.profile import expand, load_profile
from alf_ray._config.spec import load_sweep
from alf_ray._strategies.space import listed
from tests.processes import ROOT
from tests.support import SIX, run_here, sweep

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
BOMB = "a0: &a0 [x,x,x,x,x,x,x,x,x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12))


@pytest.fixture
def load(tmp_path):
    def load(content, overrides=None):
        (tmp_path / "s.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_sweep(tmp_path / "s.yaml", overrides)[0]

    return load


def test_numbers_mean_what_they_say(load):
    loaded = load(TEXT)
    axes = loaded.strategies["no"].axes()
    assert (loaded.name, loaded.sampler.sweeps) == ("s", 100)
    assert (listed(axes["mu"]), listed(axes["lambda"])) == ([0.01, 10], [0, 0.1, 0.2, 0.3])


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace(" ", "\xa0"),
        TEXT.replace("mu:", "μ:").replace("lambda:", "λ:"),
        ("# Größe\n" + TEXT.replace("mu:", "µ:")).encode("cp1252"),
        TEXT.replace("kind: grid", "<<: {kind: grid, mu: 3}"),
    ],
)
def test_other_spellings_are_the_same_sweep(load, content):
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
        ("seed: 1", BOMB, "aliases"),
        ("seed: 1", "seed: &loop [*loop]", "aliases"),
        (TEXT, "- 1", "expected keys"),
    ],
)
def test_mistake_is_named(load, old, new, message):
    with pytest.raises(InputError, match=f"s.yaml.*{message}"):
        load(TEXT.replace(old, new))


def test_overrides(load):
    loaded = load(TEXT, {"sampler.reads": 3, "strategies.no.λ": [5], "instances.0.generate.seed": 9})
    assert (loaded.sampler.reads, loaded.strategies["no"].lam, loaded.instances[0].generate.seed) == (3, [5], [9])
    with pytest.raises(InputError, match="--set: sampler.reeds: unknown key"):
        load(TEXT, {"sampler.reeds": 3})


def test_glob_is_relative_to_the_file_and_names_stay_distinct(tmp_path):
    folder = tmp_path / "[odd]"
    folder.mkdir()
    (folder / "b.txt").write_text(SIX)
    (folder / "s.yaml").write_text(TEXT.replace("generate: {items: 20}", "path: '*.txt'"))
    run_here(folder / "s.yaml", tmp_path / "out")
    before = alf_ray.export(tmp_path / "out")
    (folder / "a.txt").write_text(SIX.replace("31", "32"))
    run_here(folder / "s.yaml", tmp_path / "out")
    after = alf_ray.export(tmp_path / "out")
    assert set(after.instance) == {"six", "six (2)"}
    assert after[after.instance == "six"].reset_index(drop=True).equals(before)


def test_too_many_values_for_one_point(tmp_path):
    with pytest.raises(InputError, match="the limit is"):
        run_here(sweep(instances=[{"generate": {"items": 2600}}], sampler={"reads": 100_000}), tmp_path)


@pytest.mark.parametrize("path", sorted((ROOT / "sweeps").glob("*.yaml")), ids=lambda path: path.name)
def test_shipped_sweep_is_valid(path):
    assert load_sweep(path)[0].name == path.stem


def test_profiles_take_passwords_from_the_environment_only(tmp_path, monkeypatch):
    assert load_profile(ROOT / "conf/local.yaml").ray.address == "local"
    for name in ("PGUSER", "PGHOST", "PGPORT", "PGDATABASE", "MLFLOW_TRACKING_URI"):
        monkeypatch.setenv(name, "x")
    monkeypatch.delenv("PGPASSWORD", raising=False)
    with pytest.raises(InputError, match="PGPASSWORD, which is not set"):
        load_profile(ROOT / "conf/cluster.yaml")
    monkeypatch.setenv("PGPASSWORD", "p@ss/word")
    profile = load_profile(ROOT / "conf/cluster.yaml")
    assert expand(profile.optuna.storage) == "postgresql+psycopg://x:p%40ss%2Fword@x:x/x"
    assert profile.scrub("p@ss/word or p%40ss%2Fword") == "*** or ***"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "https://me:hunter2@host")
    assert profile.scrub("no answer from https://me:hunter2@host") == "no answer from https://me:***@host"


@pytest.mark.parametrize(
    "url", ["pg://me:hunter2@db/x", "pg://a@b:hunter2@db", "pg://db?passwd=hunter2", "https://hunter2@h"]
)
def test_password_in_a_profile_is_refused_and_not_shown(tmp_path, url):
    (tmp_path / "p.yaml").write_text(f"optuna: {{storage: '{url}'}}")
    with pytest.raises(InputError, match="holds a password") as caught:
        load_profile(tmp_path / "p.yaml")
    assert "hunter2" not in str(caught.value)
