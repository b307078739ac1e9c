"""Compiled kernels kept on disk, so that a second run starts fast."""

import os

_LIMIT_BYTES = 2**28


def use_compilation_cache() -> None:
    """Point JAX at the user's cache folder, unless that is turned off or cannot be written."""
    if os.environ.get("JAXLIFE_NO_CACHE") or os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        return
    import jax
    import platformdirs

    folder = platformdirs.user_cache_path("jaxlife") / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        entries = list(folder.iterdir())
        if sum(entry.stat().st_size for entry in entries) > _LIMIT_BYTES:
            for entry in entries:
                entry.unlink(missing_ok=True)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
