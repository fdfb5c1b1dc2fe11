import pytest

from lcu_cirq.formats.reader import read_hamiltonian


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Reads text or bytes as a Hamiltonian file whose name gives no hint of the format."""
    path = tmp_path_factory.mktemp("formats") / "operator"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_hamiltonian(path, **options)

    return read
