"""A custom strategy imports the modules beside its file, and nobody else gets them."""

import os
import sys
import types
import warnings

import pytest

import alf_ray
from alf_ray import InputError
from alf_ray._driver.failures import failures
from tests.support import replace_records, resume_here, run_here, small_experiment

ADD_SUBFOLDER = "import sys, pathlib\nsys.path.insert(0, str(pathlib.Path(__file__).parent / 'lib'))"


def method(top="", inside="", mu="MU"):
    """Return the source of a strategy that yields one μ, with this code at its top and inside its function."""
    return f"import alf_ray\n{top}\ndef method(study):\n    {inside}\n    yield alf_ray.Setting({mu})\n"


# In each layout, VALUE stands for the weight that the strategy should end up with.
LAYOUTS = {
    "at the top": {"method.py": method("from settings import MU"), "settings.py": "MU = VALUE"},
    "inside the function": {"method.py": method(inside="from settings import MU"), "settings.py": "MU = VALUE"},
    "relative": {"method.py": method("from .settings import MU"), "settings.py": "MU = VALUE"},
    "through another": {
        "method.py": method("import first", mu="first.weight()"),
        "first.py": "def weight():\n    import second\n    return second.MU",
        "second.py": "MU = VALUE",
    },
    "package": {
        "method.py": method("import kit.weights", mu="kit.weights.MU"),
        "kit/__init__.py": "",
        "kit/weights.py": "from .middle import MU",
        "kit/middle.py": "from kit import last\nMU = last.MU",
        "kit/last.py": "MU = VALUE",
    },
    "package without __init__": {"method.py": method("from kit.weights import MU"), "kit/weights.py": "MU = VALUE"},
    "named as Python's": {"method.py": method("from statistics import MU"), "statistics.py": "MU = VALUE"},
    "named as a library": {"method.py": method("import yaml", mu="yaml.MU"), "yaml.py": "MU = VALUE"},
    "by importlib": {
        "method.py": method("import importlib.util", mu="importlib.import_module('settings').MU"),
        "settings.py": "MU = VALUE",
    },
    "in a subfolder": {"method.py": method(ADD_SUBFOLDER, "from settings import MU"), "lib/settings.py": "MU = VALUE"},
}


@pytest.fixture(autouse=True)
def restore_sys_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def write_strategy(folder, files, value=1):
    """Write the files, and return the strategy that runs method.py.

    Every file gets the same time of modification, as after an edit within one second.
    """
    for name, text in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text.replace("VALUE", str(value)))
        os.utime(path, (1e9, 1e9))
    return {"kind": "custom", "function": f"{folder}/method.py:method"}


def run_for_mus(strategies, out):
    """Run the strategies, and return the μ that each has yielded."""
    results = run_here(small_experiment(strategies, fresh_reads=0), out)
    assert not failures(results)
    return list(alf_ray.export(out).mu)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_folder_has_its_own_modules_and_an_edit_is_seen(tmp_path, layout):
    strategies = {
        "gentle": write_strategy(tmp_path / "gentle", LAYOUTS[layout], value=1),
        "harsh": write_strategy(tmp_path / "harsh", LAYOUTS[layout], value=5),
    }
    first_out = tmp_path / "first"
    assert run_for_mus(strategies, first_out) == [1, 5]

    replace_records(first_out, [])
    resume_here(first_out)
    assert list(alf_ray.export(first_out).mu) == [1, 5]

    write_strategy(tmp_path / "gentle", LAYOUTS[layout], value=2)
    assert run_for_mus(strategies, tmp_path / "second") == [2, 5]

    # This process's own modules are untouched.
    assert sys.modules.keys().isdisjoint({"settings", "kit", "first"})
    assert not hasattr(sys.modules.get("statistics"), "MU")
    assert not hasattr(sys.modules["yaml"], "MU")


def test_the_callers_module_of_that_name_is_neither_used_nor_replaced(tmp_path, monkeypatch):
    callers_module = types.ModuleType("settings")
    callers_module.MU = 9
    monkeypatch.setitem(sys.modules, "settings", callers_module)
    strategies = {"mine": write_strategy(tmp_path, LAYOUTS["at the top"], value=1)}

    assert run_for_mus(strategies, tmp_path / "out") == [1]
    assert sys.modules["settings"] is callers_module


def test_a_missing_module_is_not_taken_from_another_strategy(tmp_path):
    strategies = {
        "complete": write_strategy(tmp_path / "complete", LAYOUTS["at the top"]),
        "lacking": write_strategy(tmp_path / "lacking", {"method.py": method("from settings import MU")}),
    }

    with pytest.raises(InputError, match="lacking/method.py, line 2: ModuleNotFoundError: No module named 'settings'"):
        run_here(small_experiment(strategies), tmp_path / "out")


def test_another_strategys_folder_can_be_put_on_the_path_on_purpose(tmp_path):
    lender = tmp_path / "lending"
    entry = repr(str(lender))
    top = f"import sys\nif {entry} not in sys.path: sys.path.append({entry})\nfrom lent import MU"
    strategies = {
        "lending": write_strategy(lender, {"method.py": method(mu="2"), "lent.py": "MU = 3"}),
        "borrowing": write_strategy(tmp_path / "borrowing", {"method.py": method(top)}),
    }

    assert run_for_mus(strategies, tmp_path / "out") == [2, 3]


def test_files_named_as_libraries_leave_those_within_reach(tmp_path):
    files = {
        "method.py": method("import random, scipy.special, numpy\nfrom bisect import MU", mu="MU * numpy.sqrt(4)"),
        "bisect.py": "import bisect, random\nMU = bisect.bisect([1, 2, 3], random.Random().randint(7, 9))",
        "random.py": "def search(study): yield",
        "scipy.py": "raise SystemExit",
        "numpy/notes.txt": "",
        "alf_ray/__init__.py": "raise SystemExit",
    }

    assert run_for_mus({"mine": write_strategy(tmp_path, files)}, tmp_path / "out") == [6]


def test_a_pickle_finds_the_class_beside_the_file(tmp_path):
    pickled_instance = b"cpickled_model\nModel\n(tR."  # It stands for pickled_model.Model().
    files = {
        "method.py": method(f"import pickle\nMU = pickle.loads({pickled_instance!r}).mu"),
        "pickled_model.py": "class Model:\n    mu = 4",
    }

    assert run_for_mus({"mine": write_strategy(tmp_path, files)}, tmp_path / "out") == [4]


@pytest.mark.parametrize("layout", ["inside the function", "through another", "package"])
def test_an_edit_of_more_than_a_comment_is_warned_of_where_the_folder_has_points(tmp_path, layout):
    strategies = {"mine": write_strategy(tmp_path, LAYOUTS[layout], value=1)}
    out = tmp_path / "out"
    run_for_mus(strategies, out)

    write_strategy(tmp_path, LAYOUTS[layout], value="1  # only a comment")
    with warnings.catch_warnings(action="error", category=UserWarning):
        run_for_mus(strategies, out)

    write_strategy(tmp_path, LAYOUTS[layout], value=2)
    with pytest.warns(UserWarning, match="a file that it imports has been edited"):
        assert run_for_mus(strategies, out) == [1]


def test_a_strategy_in_a_subfolder_that_adds_itself_to_the_path_hides_nothing(tmp_path):
    top = "import sys, os\nsys.path.insert(0, os.path.dirname(__file__))\nfrom settings import MU"
    strategies = {
        "inner": write_strategy(tmp_path / "inner", {"method.py": method(top), "settings.py": "MU = 2"}),
        "outer": write_strategy(tmp_path, LAYOUTS["inside the function"], value=3),
    }

    assert run_for_mus(strategies, tmp_path / "out") == [2, 3]


def test_a_plain_folder_does_not_hide_the_package_that_is_installed_from_it(tmp_path):
    files = {"method.py": method("from project import MU"), "project/src/project/__init__.py": "MU = 7"}
    sys.path.append(str(tmp_path / "project/src"))

    assert run_for_mus({"mine": write_strategy(tmp_path, files)}, tmp_path / "out") == [7]
