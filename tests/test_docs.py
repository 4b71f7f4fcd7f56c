import doctest
import inspect
import re

import pytest
from typer.main import get_command

import alf_ray
from alf_ray._cli.commands import app
from alf_ray._config.document import Document
from alf_ray._config.spec import Sweep
from alf_ray._model import problem
from alf_ray._qubo import setting
from tests.processes import ROOT, cli
from tests.support import run_here, sweep

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


def test_worked_example():
    names = {}
    exec(blocks("models.md", "python")[0], names)
    assert names["recipe"].best_objective == names["best"].objective == 160  # bridge, road and clinic
    assert [name for name, chosen in names["best"].solution.items() if chosen] == ["bridge", "road", "clinic"]


def test_recipe_example(monkeypatch):
    monkeypatch.chdir(ROOT)
    exec(blocks("fit.md", "python")[0], names := {})
    assert names["best"].feasible and names["best"].objective <= 1.05 * 509


def test_setting_example(capsys):
    exec(blocks("hamiltonian.md", "python")[0], {})
    assert capsys.readouterr().out == "3\n"


def test_sweep_file_example():
    assert Document.parse(blocks("experiment-files.md", "yaml")[0], "example").validate(Sweep).name == "alf-vs-penalty"


def test_docstring_example():
    assert tuple(doctest.testmod(problem)) == tuple(doctest.testmod(setting)) == (0, 1)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.slow
def test_notebook():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(ROOT / "examples/portfolio.ipynb", 4)
    check = """
import numpy as np
every = np.indices([8] * 5).reshape(5, -1).T, list(model.variables)
spent, safe = (model.constraints[name].lhs.energies(every) for name in ("budget", "safety"))
assert best.objective >= 0.99 * model.objective.energies(every)[(spent <= 250) & (safe >= 4)].max()"""
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    nbclient.NotebookClient(notebook, timeout=300).execute()
    shown = [output["data"] for cell in notebook.cells for output in cell.get("outputs", ()) if "data" in output]
    assert "TTε" in shown[0]["text/html"] and shown[-1]["text/plain"].startswith("(True,")


def test_names_stay_text_in_a_notebook():
    recipe = alf_ray.fit(alf_ray.Problem.from_arrays([-1, -2], [1, 1], "<=", 1, name="<b>"), points=8)
    assert "&lt;b&gt;" in recipe._repr_html_() and "<b>" not in recipe._repr_html_()


def test_reference_has_every_public_name_field_flag_and_column(tmp_path):
    def words(*pages):
        return set(re.findall(r"[\w-]+", "".join((ROOT / "docs" / page).read_text() for page in pages)))

    public = {*alf_ray.__all__}
    for thing in (getattr(alf_ray, name) for name in alf_ray.__all__ if "Error" not in name):
        members = [*vars(thing), *inspect.get_annotations(thing)]
        public.update(members if isinstance(thing, type) else inspect.signature(thing).parameters)
    for name, command in get_command(app).commands.items():
        flags = (flag for one in command.params for flag in [*one.opts, *one.secondary_opts] if flag.startswith("--"))
        public.update([name, *flags])
    assert not {name for name in public if name[0] != "_"} - words("reference.md", "own-strategy.md")

    run_here(sweep(), tmp_path)
    tables = ("leaderboard", "points", "strategies", "reads", "traces", "solutions", "failures")
    columns = {column for table in tables for column in alf_ray.export(tmp_path, table)}
    stems = {re.sub(r"^(cost|first_\w+)_(points|sweeps|seconds)$|_(low|high)$", "", column) for column in columns}
    assert stems - {""} <= words("results.md", "comparing.md")


def test_tutorial_up_to_the_decoded_answer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for block in blocks("tutorial.md", "console")[:4]:
        if "decode" in block:
            exec(blocks("tutorial.md", "python")[0], {})
        out = cli(*block.splitlines()[0].partition(" > ")[0].split()[2:])[0]
    assert out.splitlines()[1].split(",")[1:] == blocks("tutorial.md", "console")[3].splitlines()[-1].split(",")[1:]
    assert Document.parse(blocks("tutorial.md", "yaml")[0], "compare.yaml").validate(Sweep).instances
