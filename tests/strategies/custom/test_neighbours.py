"""The modules that a custom strategy imports from beside its file."""

import os
import sys
import types
import warnings

import pytest

import alf_ray
from alf_ray import InputError
from alf_ray._driver.drive import failures, resume_sweep
from alf_ray._driver.options import Options
from tests.support import run_here, sweep

HERE = Options(progress=False, in_process=True, views=False)
ADD_SUBFOLDER = "import sys, pathlib\nsys.path.insert(0, str(pathlib.Path(__file__).parent / 'lib'))"


def method(top="", inside="", mu="MU"):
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
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def write(folder, files, value=1):
    """Every file gets the same time, as after an edit within one second."""
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.replace("VALUE", str(value)))
        os.utime(folder / name, (1e9, 1e9))
    return {"kind": "custom", "function": f"{folder}/method.py:method"}


def weights(strategies, out):
    assert not failures(run_here(sweep(strategies, fresh_reads=0), out))
    return list(alf_ray.export(out).mu)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_folder_has_its_own_and_an_edit_is_seen(tmp_path, layout):
    strategies = {name: write(tmp_path / name, LAYOUTS[layout], mu) for name, mu in [("gentle", 1), ("harsh", 5)]}
    assert weights(strategies, tmp_path / "first") == [1, 5]
    (tmp_path / "first/points.jsonl").write_bytes(b"")
    resume_sweep(tmp_path / "first", HERE)
    assert list(alf_ray.export(tmp_path / "first").mu) == [1, 5]
    write(tmp_path / "gentle", LAYOUTS[layout], 2)
    assert weights(strategies, tmp_path / "second") == [2, 5]
    assert not {"settings", "kit", "first"} & sys.modules.keys()
    assert not hasattr(sys.modules.get("statistics"), "MU")
    assert not hasattr(sys.modules["yaml"], "MU")


def test_the_callers_module_of_that_name_is_neither_used_nor_replaced(tmp_path, monkeypatch):
    callers = types.ModuleType("settings")
    callers.MU = 9
    monkeypatch.setitem(sys.modules, "settings", callers)
    assert weights({"mine": write(tmp_path, LAYOUTS["at the top"])}, tmp_path / "out") == [1]
    assert sys.modules["settings"] is callers


def test_a_missing_module_is_not_taken_from_another_strategy(tmp_path):
    strategies = {"whole": write(tmp_path / "whole", LAYOUTS["at the top"])}
    strategies["lacking"] = write(tmp_path / "lacking", {"method.py": method("from settings import MU")})
    with pytest.raises(InputError, match="lacking/method.py, line 2: ModuleNotFoundError: No module named 'settings'"):
        run_here(sweep(strategies), tmp_path / "out")


def test_another_strategys_folder_can_be_put_on_the_path_on_purpose(tmp_path):
    strategies = {"whole": write(tmp_path / "whole", {"method.py": method(mu="2"), "lent.py": "MU = 3"})}
    folder = repr(str(tmp_path / "whole"))
    top = f"import sys\nif {folder} not in sys.path: sys.path.append({folder})\nfrom lent import MU"
    strategies["borrowing"] = write(tmp_path / "borrowing", {"method.py": method(top)})
    assert weights(strategies, tmp_path / "out") == [2, 3]


def test_files_named_as_libraries_leave_those_within_reach(tmp_path):
    files = {
        "method.py": method("import random, scipy.special, numpy\nfrom bisect import MU", mu="MU * numpy.sqrt(4)"),
        "bisect.py": "import bisect, random\nMU = bisect.bisect([1, 2, 3], random.Random().randint(7, 9))",
        "random.py": "def search(study): yield",
        "scipy.py": "raise SystemExit",
        "numpy/notes.txt": "",
        "alf_ray/__init__.py": "raise SystemExit",
    }
    assert weights({"mine": write(tmp_path, files)}, tmp_path / "out") == [6]


def test_a_pickle_finds_the_class_beside_the_file(tmp_path):
    top = "import pickle\nMU = pickle.loads(b'cpickled_model\\nModel\\n(tR.').mu"
    files = {"method.py": method(top), "pickled_model.py": "class Model:\n    mu = 4"}
    assert weights({"mine": write(tmp_path, files)}, tmp_path / "out") == [4]


@pytest.mark.parametrize("layout", ["inside the function", "through another", "package"])
def test_an_edit_is_warned_of_where_the_folder_has_points(tmp_path, layout):
    strategies = {"mine": write(tmp_path, LAYOUTS[layout])}
    weights(strategies, tmp_path / "out")
    write(tmp_path, LAYOUTS[layout], "1  # only a comment")
    with warnings.catch_warnings(action="error", category=UserWarning):
        weights(strategies, tmp_path / "out")
    write(tmp_path, LAYOUTS[layout], 2)
    with pytest.warns(UserWarning, match="a file that it imports has been edited"):
        assert weights(strategies, tmp_path / "out") == [1]


def test_a_strategy_in_a_subfolder_that_adds_itself_to_the_path_hides_nothing(tmp_path):
    top = "import sys, os\nsys.path.insert(0, os.path.dirname(__file__))\nfrom settings import MU"
    strategies = {"inner": write(tmp_path / "inner", {"method.py": method(top), "settings.py": "MU = 2"})}
    strategies["outer"] = write(tmp_path, LAYOUTS["inside the function"], 3)
    assert weights(strategies, tmp_path / "out") == [2, 3]


def test_a_plain_folder_does_not_hide_the_package_that_is_installed_from_it(tmp_path):
    files = {"method.py": method("from project import MU"), "project/src/project/__init__.py": "MU = 7"}
    sys.path.append(str(tmp_path / "project/src"))
    assert weights({"mine": write(tmp_path, files)}, tmp_path / "out") == [7]
