"""numba's cache never stops a result."""

import importlib.util
import resource

import pytest

from hmf_excursion.support.compiling import compiled

from .test_writing import pytestmark, started, status  # noqa: F401


@pytest.fixture
def double(tmp_path, monkeypatch):
    """A function whose cache is in the test's own folder."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    (tmp_path / "own.py").write_text("def double(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("own", tmp_path / "own.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.double


def test_a_damaged_and_a_full_cache(double, tmp_path):
    assert compiled(double)(2) == 4
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:30])
    assert compiled(double)(3) == 6
    index.unlink()

    def on_a_full_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50, 50))
        return compiled(double)(4)

    assert status(started(on_a_full_disk)) == 8
    assert not index.exists()
