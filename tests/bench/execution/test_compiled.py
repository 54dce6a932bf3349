"""Compiled code is kept, and a damaged entry is made again in silence."""

import equinox
import jax
import numpy as np
import pytest
from jax._src import compilation_cache

from bench.execution.compiled import keep_compiled_code
from methods.colora.dynamics import integrate

DAMAGE = {
    "cut": lambda whole: whole[:100],
    "empty": lambda whole: b"",
    "garbage": lambda whole: np.random.default_rng(0).bytes(len(whole)),
    "one bit": lambda whole: whole[:200] + bytes([whole[200] ^ 1]) + whole[201:],
}


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """A folder of compiled code, which takes even what compiles at once."""
    monkeypatch.setenv("ROMBENCH_CACHE", str(tmp_path))
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    keep_compiled_code()
    least = jax.config.jax_persistent_cache_min_compile_time_secs
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    yield tmp_path / "compiled"
    jax.config.update("jax_compilation_cache_dir", before)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", least)
    compilation_cache.reset_cache()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_replaced_by_one_that_is_then_used(compiled, damage):
    def entry_after_a_call():
        assert float(jax.jit(lambda x: 2 * x)(np.float32(3))) == 6
        (entry,) = compiled.iterdir()
        return entry

    entry = entry_after_a_call()
    entry.write_bytes(damaged := DAMAGE[damage](entry.read_bytes()))
    assert entry_after_a_call().read_bytes() != damaged
    written = entry.stat()
    assert entry_after_a_call().stat().st_ino == written.st_ino


def test_an_integration_by_diffrax_can_be_kept():
    def decay(elapsed):
        return integrate(lambda state: -state, np.ones(1, np.float32), elapsed, 1e-3, 100)

    assert "callback" not in jax.jit(decay).lower(np.ones(3, np.float32)).as_text()
    with pytest.raises(Exception, match="a user's own check"):
        equinox.error_if(jax.numpy.ones(1), True, "a user's own check")
