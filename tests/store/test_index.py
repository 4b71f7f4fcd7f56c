"""The index of a long file of records saves going through its lines, and never hides a change to them."""

import pytest

from alf_ray import RunError
from alf_ray._store import record_file
from alf_ray._store.record_file import RecordFile
from tests.support import record_lines, replace_records, run_here, small_experiment


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An output folder with an index."""
    monkeypatch.setattr(record_file, "_MOST_UNINDEXED_LINES", 3)
    run_here(small_experiment(instances=[{"generate": {"items": 15, "seed": [1, 2]}}]), tmp_path)
    assert (tmp_path / "points.index").exists()
    return tmp_path


def findings(folder):
    file = RecordFile(folder / "points.jsonl")
    return file.by_study, file.size, file.finished_count


def test_the_index_has_what_the_lines_tell(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(RecordFile, "_take")
        from_index = findings(folder)
    (folder / "points.index").unlink()

    assert findings(folder) == from_index
    assert (folder / "points.index").exists()


@pytest.mark.parametrize(
    "change",
    [lambda lines: lines[1:], lambda lines: lines[:-1], lambda lines: lines[::-1], lambda lines: [*lines, lines[0]]],
    ids=["first deleted", "last deleted", "reordered", "added"],
)
def test_an_index_of_other_lines_misleads_nobody(folder, change):
    replace_records(folder, change(record_lines(folder)))
    with_old_index = findings(folder)
    (folder / "points.index").unlink()

    assert findings(folder) == with_old_index


def test_a_damaged_index_is_made_again(folder):
    before = findings(folder)
    index = folder / "points.index"
    index.write_bytes(index.read_bytes().replace(b'"finished_count":', b'"finished_count":9'))

    assert findings(folder) == before


def test_a_damaged_record_is_still_named(folder):
    lines = record_lines(folder)
    lines[1] = lines[1].replace(b"study", b"Study")
    replace_records(folder, lines)

    with pytest.raises(RunError, match="line 2: the record is damaged"):
        findings(folder)
