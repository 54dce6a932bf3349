"""Keeping JAX's compiled code in the cache folder."""

import gzip
import zlib
from dataclasses import dataclass
from pathlib import Path

from problems.storage.cache import cache_root, write_file


def keep_compiled_code() -> None:
    """Make JAX store what it compiles in the cache folder, unless it has a folder for that."""
    import jax
    from jax._src import compilation_cache

    if not jax.config.values["jax_compilation_cache_dir"]:
        # JAX's own store writes in place and never replaces an entry, so a damaged one would stay.
        vars(compilation_cache)["get_file_cache"] = lambda path: (Entries(Path(path)), path)
        jax.config.update("jax_compilation_cache_dir", str(cache_root() / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)


@dataclass(frozen=True)
class Entries:
    """A store for JAX whose files appear whole. gzip adds a checksum; JAX has compressed them."""

    _path: Path  # of the folder, under the name that JAX asks for

    def get(self, key: str) -> bytes | None:
        """Return None for a missing or damaged entry, which JAX then compiles and puts."""
        try:
            return gzip.decompress(self._file(key).read_bytes()) or None
        except (OSError, EOFError, zlib.error):
            return None

    def put(self, key: str, value: bytes) -> None:
        write_file(self._file(key), gzip.compress(value, compresslevel=0))

    def _file(self, key: str) -> Path:
        return self._path / f"gzip_{key}-cache"
