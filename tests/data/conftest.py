import pytest

from hashgnn_tf import read_interactions


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_interactions(tmp_path / "log", **options)

    return read
