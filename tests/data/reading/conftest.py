import warnings

import pytest

from pdsir_jax.data.reading import ReadingWarning, read_incidence


@pytest.fixture
def read(tmp_path):
    """Read a file with this content. Its warnings are left to the notes."""

    def read(content, **options):
        path = tmp_path / "cases.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ReadingWarning)
            return read_incidence(path, **options)

    return read
