"""Censored lifetime data on JAX and NumPyro."""

import importlib
from typing import TYPE_CHECKING

from jaxlife.pickling.old_pickles import serve_old_paths as _serve_old_paths
from jaxlife.runtime.collector import collector_paused as _collector_paused
from jaxlife.runtime.installation import VERSION as _VERSION
from jaxlife.runtime.progress import doing as _doing

__version__ = _VERSION
_serve_old_paths()

if TYPE_CHECKING:
    from jaxlife._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        # Loaded on first use, so that the command line can show its help without JAX.
        if name.startswith("_") and name != "__all__":
            raise AttributeError(f"module 'jaxlife' has no attribute {name!r}")
        with _doing("starting"), _collector_paused():
            public = importlib.import_module("jaxlife._public")
        globals().update({each: getattr(public, each) for each in public.__all__})
        globals()["__all__"] = public.__all__
        importlib.import_module("jaxlife.pickling.reducers")
        if name not in globals():
            raise AttributeError(f"module 'jaxlife' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return __getattr__("__all__")
