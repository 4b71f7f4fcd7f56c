"""The manual against the product: its examples run, its links lead somewhere, and its tables list just what exists."""

import ast
import doctest
import inspect
import re
from typing import NamedTuple, get_args

import pytest
from pydantic import BaseModel
from typer.main import get_command

import alf_ray
from alf_ray._analysis.tables import TABLE_NAMES
from alf_ray._cli.commands import app
from alf_ray._config.document import Document
from alf_ray._config.instance_entry import Generate, InstanceEntry
from alf_ray._config.profile import Profile
from alf_ray._config.spec import Experiment
from alf_ray._model import problem
from alf_ray._model.generators.families import FAMILIES
from alf_ray._qubo import setting
from alf_ray._samplers import SAMPLERS
from alf_ray._strategies import STRATEGIES
from alf_ray._strategies.formula import FORMULAS
from tests.markdown import code_blocks, code_spans, listed_names, page_text, table
from tests.processes import ROOT, run_cli
from tests.support import GRID, run_here, small_experiment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = get_command(app).commands
FUNCTIONS = [name for name in alf_ray.__all__ if inspect.isfunction(getattr(alf_ray, name))]
CLASSES = [name for name in alf_ray.__all__ if name not in FUNCTIONS and not name.endswith("Error")]
# The built-in strategies use more of these than is promised to users. Each has the heading of its table.
PARTLY_PUBLIC_CLASSES = {"Point": "An `alf_ray.Point` has", "StudyContext": "`study`, an `alf_ray.StudyContext`, has"}
KINDS = [kind for kind in STRATEGIES if not kind.startswith("_")]
# alf-ray fills these keys in for the output folder. They are not for experiment files.
FILLED_IN_KEYS = {"recipe": ["content"], "custom": ["arguments", "file", "source"]}

NOTEBOOK_CHECK = """
import numpy as np

all_selections = (np.indices([8] * 5).reshape(5, -1).T, list(model.variables))
spent = model.constraints["budget"].lhs.energies(all_selections)
safety = model.constraints["safety"].lhs.energies(all_selections)
feasible_objectives = model.objective.energies(all_selections)[(spent <= 250) & (safety >= 4)]
assert best.objective >= 0.99 * feasible_objectives.max()
"""


# Examples


def run_first_example(page):
    """Run the page's first block of Python, and return the variables that it leaves."""
    variables = {}
    exec(code_blocks(page, "python")[0], variables)
    return variables


def run_console_example(block):
    """Run the `$ alf-ray …` on a block's first line, and return its stdout, which the block may send to a file."""
    command, _, _ = block.splitlines()[0].partition(" > ")
    out, _ = run_cli(*command.removeprefix("$ alf-ray ").split())
    return out


def test_the_example_of_a_model_finds_its_optimum():
    variables = run_first_example("models.md")
    chosen = [name for name, value in variables["best"].solution.items() if value]
    assert variables["recipe"].best_objective == 160
    assert variables["best"].objective == 160
    assert chosen == ["bridge", "road", "clinic"]


def test_the_example_of_a_recipe_comes_within_epsilon(monkeypatch):
    monkeypatch.chdir(ROOT)
    best = run_first_example("fit.md")["best"]
    assert best.feasible
    assert best.objective <= 1.05 * 509


def test_the_example_of_a_setting_prints_what_it_says(capsys):
    run_first_example("hamiltonian.md")
    assert capsys.readouterr().out == "3\n"


def test_the_example_of_an_experiment_file_is_valid():
    text = code_blocks("experiment-files.md", "yaml")[0]
    assert Document.parse(text, "example").validate(Experiment).name == "alf-vs-penalty"


@pytest.mark.parametrize("module", [problem, setting])
def test_the_example_in_a_docstring_runs(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted == 1
    assert outcome.failed == 0


@pytest.mark.slow
def test_the_notebook_runs_and_comes_near_the_optimum():
    nbclient = pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    notebook = nbformat.read(ROOT / "examples/portfolio.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(NOTEBOOK_CHECK))
    nbclient.NotebookClient(notebook, timeout=300).execute()
    shown = []
    for cell in notebook.cells:
        shown += [output["data"] for output in cell.get("outputs", ()) if "data" in output]
    assert "TTε" in shown[0]["text/html"]
    assert shown[-1]["text/plain"].startswith("(True,")


def test_the_tutorial_leads_to_the_decoded_answer_that_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    *first_blocks, decode_block = code_blocks("tutorial.md", "console")[:4]
    for block in first_blocks:
        run_console_example(block)
    run_first_example("tutorial.md")  # which makes the samples
    best_row = run_console_example(decode_block).splitlines()[1]
    shown_row = decode_block.splitlines()[-1]
    assert best_row.split(",")[1:] == shown_row.split(",")[1:]  # the first cell is the read's number, which varies


def test_the_experiment_file_of_the_tutorial_is_valid():
    text = code_blocks("tutorial.md", "yaml")[0]
    assert Document.parse(text, "compare.yaml").validate(Experiment).instances


# Links


def anchors_of(path):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            assert anchor in anchors_of(path)


# Commands


def flags_of(option):
    return [*option.opts, *option.secondary_opts]


def parameters_of(command, kind):
    """Return a command's parameters of one kind: "argument" or "option"."""
    return [parameter for parameter in COMMANDS[command].params if parameter.param_type_name == kind]


def test_the_reference_lists_just_the_commands_with_their_arguments():
    usages = []
    for command in COMMANDS:
        arguments = [argument.metavar for argument in parameters_of(command, "argument")]
        usages.append(" ".join([command, *arguments]))
    assert listed_names("reference.md", "Commands", "Command") == sorted(usages)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_entry_of_a_command_lists_just_its_options(command):
    rows = table("reference.md", "Commands", "Command")
    [entry] = [row for row in rows if row["Command"].strip("`").split()[0] == command]
    flags = []
    for option in parameters_of(command, "option"):
        flags += flags_of(option)
    assert sorted(code_spans(entry["Options"])) == sorted(flags)


def test_the_page_on_fit_explains_just_its_options():
    main_flags = [flags_of(option)[0] for option in parameters_of("fit", "option")]
    assert listed_names("fit.md", "Fitting a QUBO", "Option") == sorted(main_flags)


# Functions and classes


class Parameters(NamedTuple):
    """The names of a function's parameters."""

    positional: list[str]  # in their order
    keyword_only: list[str]  # sorted, since their order means nothing


def documented_parameters(call):
    """Return the parameters in an entry such as "Recipe.load(path)" or "solve(model, *, seed)"."""
    parameter_list = call[call.index("(") :]
    [definition] = ast.parse(f"def function{parameter_list}: pass").body
    return Parameters(
        positional=[parameter.arg for parameter in definition.args.args],
        keyword_only=sorted(parameter.arg for parameter in definition.args.kwonlyargs),
    )


def actual_parameters(function):
    """Return the parameters of a function, or of a method apart from `self`."""
    positional = []
    keyword_only = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            keyword_only.append(name)
        elif name != "self":
            positional.append(name)
    return Parameters(positional, sorted(keyword_only))


def name_in(entry):
    """Return the bare name in an entry: "load" for "Recipe.load(path)"."""
    qualified_name, _, _ = entry.partition("(")
    return qualified_name.split(".")[-1]


def entries_of_class(name):
    """Return the entries in the first column of the table on a public class."""
    if name == "Setting":
        return listed_names("own-strategy.md", "What goes out, and what comes back", "`alf_ray.Setting`")
    if name in PARTLY_PUBLIC_CLASSES:
        return listed_names("own-strategy.md", "What goes out, and what comes back", PARTLY_PUBLIC_CLASSES[name])
    return listed_names("reference.md", name, "Name")


def test_the_reference_lists_just_the_public_functions():
    entries = listed_names("reference.md", "Functions", "Function")
    assert sorted(name_in(entry) for entry in entries) == sorted(FUNCTIONS)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_entry_of_a_function_has_just_its_parameters(name):
    [entry] = [entry for entry in listed_names("reference.md", "Functions", "Function") if name_in(entry) == name]
    assert documented_parameters(entry) == actual_parameters(getattr(alf_ray, name))


def test_the_reference_names_just_the_public_errors():
    named = {name for name in code_spans(page_text("reference.md")) if name.endswith("Error")}
    assert named == {name for name in alf_ray.__all__ if name.endswith("Error")}


@pytest.mark.parametrize("name", CLASSES)
def test_the_table_of_a_class_lists_just_its_public_members(name):
    public_class = getattr(alf_ray, name)
    members = {*dir(public_class), *inspect.get_annotations(public_class)}
    public_members = [member for member in members if not member.startswith("_")]
    listed = sorted(name_in(entry) for entry in entries_of_class(name))
    if name in PARTLY_PUBLIC_CLASSES:
        assert set(listed) <= set(public_members)
    else:
        assert listed == sorted(public_members)


@pytest.mark.parametrize("name", CLASSES)
def test_the_entry_of_a_method_has_just_its_parameters_and_that_of_a_field_has_none(name):
    for entry in entries_of_class(name):
        member = getattr(getattr(alf_ray, name), name_in(entry), None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        assert entry.endswith(")") == is_method, entry
        if is_method:
            assert documented_parameters(entry) == actual_parameters(member), entry


# Keys of experiment files and of the configuration


def keys_of(model, expand=()):
    """Return the keys that a file may have in this section, sorted. Those in `expand` become "key.inner_key"."""
    keys = []
    for name, field in model.model_fields.items():
        if field.exclude:  # it holds a Python object, which no file can give
            continue
        key = field.alias or name
        if key in expand:
            keys += [f"{key}.{inner_key}" for inner_key in keys_of(section_type(field))]
        else:
            keys.append(key)
    return sorted(keys)


def section_type(field):
    """Return the model of a field that holds a section, or a section or None."""
    options = get_args(field.annotation) or [field.annotation]
    [model] = [option for option in options if issubclass(option, BaseModel)]
    return model


def keys_of_kind(kind):
    """Return the keys that a strategy of this kind takes in an experiment file, apart from `kind`."""
    model = STRATEGIES[kind]
    not_taken = ["kind", *FILLED_IN_KEYS.get(kind, ())]
    if model.model_fields["formulation"].default is not None:  # it chooses its own, and refuses any other
        not_taken.append("formulation")
    return [key for key in keys_of(model) if key not in not_taken]


def documented_own_keys(kind):
    """Return the keys in a kind's row of the table of strategies, with those of a kind that it is said to be as."""
    [row] = [row for row in table("strategies.md", "Strategies", "`kind`") if row["`kind`"] == f"`{kind}`"]
    without_defaults = re.sub(r"\(.*?\)", "", row["Keys (defaults)"])
    names = code_spans(without_defaults)
    if without_defaults.startswith("As "):
        other_kind, *further_keys = names
        return documented_own_keys(other_kind) + further_keys
    return names


def documented_shared_keys(kind):
    """Return the keys in the table of shared keys, apart from those that it says are not for this kind."""
    keys = []
    for row in table("strategies.md", "Strategies", "Shared key"):
        if kind not in code_spans(row["Not for"]):
            keys += code_spans(row["Shared key"])
    return keys


def test_the_table_of_keys_lists_just_those_of_an_experiment_file():
    assert listed_names("experiment-files.md", "Keys", "Key") == keys_of(Experiment, expand=["budget", "formulation"])


def test_the_tables_on_an_instance_list_just_its_keys():
    sources = listed_names("experiment-files.md", "Keys", "Source")
    further_keys = listed_names("experiment-files.md", "Keys", "Key of an instance")
    assert sorted(sources + further_keys) == keys_of(InstanceEntry)


def test_the_table_on_generate_lists_just_its_keys():
    assert listed_names("experiment-files.md", "Keys", "Key of `generate`") == keys_of(Generate)


def test_the_table_of_families_lists_just_those_that_can_be_generated():
    assert listed_names("experiment-files.md", "Keys", "`family`") == sorted(["knapsack", *FAMILIES])


def test_the_table_on_the_built_in_annealer_lists_just_its_keys():
    documented = listed_names("experiment-files.md", "The built-in annealer", "Key of `sampler`")
    assert documented == keys_of(SAMPLERS["builtin"], expand=["machine"])


def test_the_table_on_a_dimod_sampler_lists_just_its_keys():
    documented = listed_names("machines.md", "Tuning on your own sampler", "Key of `sampler`")
    assert documented == keys_of(SAMPLERS["dimod"])


def test_the_table_of_strategies_lists_just_the_kinds():
    assert listed_names("strategies.md", "Strategies", "`kind`") == sorted(KINDS)


@pytest.mark.parametrize("kind", KINDS)
def test_the_tables_of_strategies_give_a_kind_just_its_keys(kind):
    assert sorted(documented_own_keys(kind) + documented_shared_keys(kind)) == keys_of_kind(kind)


def test_the_page_on_custom_strategies_lists_just_their_keys():
    assert listed_names("own-strategy.md", "Keys", "Key") == keys_of_kind("custom")


def test_the_table_of_formulas_lists_just_those_that_exist():
    assert listed_names("strategies.md", "rule", "`rule`") == sorted(FORMULAS)


def test_the_table_on_the_configuration_lists_just_its_keys():
    assert listed_names("clusters.md", "Configuration", "Key") == keys_of(Profile, expand=["ray", "optuna", "mlflow"])


# Columns of the tables


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The output folder of an experiment that varies a sampler's option, in which one point has failed."""
    root = tmp_path_factory.mktemp("columns")
    trouble_flag = root / "flag"  # while it exists, this sampler fails at μ = λ = 0
    trouble_flag.touch()
    sampler = {"kind": "dimod", "class": "tests.dimod_samplers.Troubled"}
    troubled = {"kind": "grid", "mu": [0, 1], "sampler": sampler, "options": {"flag": [str(trouble_flag)]}}
    run_here(small_experiment({"grid": GRID, "troubled": troubled}), root / "out")
    return root / "out"


def documented_columns(name):
    """Return the columns that the manual gives a table, sorted."""
    if name == "leaderboard":
        return listed_names("comparing.md", "The leaderboard", "Column")
    if name == "scaling":
        return listed_names("comparing.md", "Scaling", "Column")
    groups = {row["Group"].lower(): code_spans(row["Columns"]) for row in table("results.md", "Tables", "Group")}
    [row] = [row for row in table("results.md", "Tables", "Table") if row["Table"] == f"`{name}`"]
    columns = code_spans(row["Further columns"])
    for group in row["Groups of columns"].lower().split(", "):
        columns += groups[group]
    return sorted(columns)


def test_the_page_on_results_lists_just_the_tables():
    assert listed_names("results.md", "Tables", "Table") == sorted(TABLE_NAMES)


@pytest.mark.parametrize("name", TABLE_NAMES)
def test_the_manual_gives_a_table_just_its_columns(folder, name):
    columns = alf_ray.export(folder, name).columns
    # The columns of options are there only if some row has one, so the manual describes them apart.
    fixed_columns = [column for column in columns if not column.startswith("option_")]
    assert documented_columns(name) == sorted(fixed_columns)


def test_an_option_that_is_varied_has_the_column_that_the_manual_describes(folder):
    assert "option_NAME" in code_spans(page_text("results.md"))
    assert "option_flag" in alf_ray.export(folder).columns


def test_every_source_file_that_the_architecture_names_exists():
    named_files = re.findall(r"[\w/]+\.py\b", (ROOT / "docs" / "architecture.md").read_text())
    existing = [path.as_posix() for folder in ("alf_ray", "tests") for path in (ROOT / folder).rglob("*.py")]

    missing = [name for name in named_files if not any(path.endswith(f"/{name}") for path in existing)]

    assert len(named_files) > 10
    assert missing == []
