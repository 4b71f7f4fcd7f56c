import pytest

from alf_ray import read_problem


@pytest.fixture
def read(tmp_path):
    """Return a function that writes text or bytes to a file, and reads that as a problem."""

    def write_and_read(content, name="model", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_problem(path, **options)

    return write_and_read
