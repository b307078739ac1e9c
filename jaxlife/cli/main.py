"""The ``jaxlife`` command."""

import contextlib
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from jaxlife.cli.messages import complain
from jaxlife.cli.parser import build_parser
from jaxlife.errors import AccuracyWarning, DataError, FitError
from jaxlife.runtime.progress import doing


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    options = build_parser().parse_args(arguments)
    options.typed = list(sys.argv[1:] if arguments is None else arguments)
    if hasattr(sys.stdout, "reconfigure"):
        # A console that cannot show β should still show the figures.
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            with doing("starting"):
                from jaxlife.runtime import disk_cache

                command = importlib.import_module(f"jaxlife.cli.{options.command}_command")
            with disk_cache.suspended() if options.no_cache else contextlib.nullcontext():
                code = command.run(options)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    except DataError as error:
        complain(*str(error).split("\n\n", 1))
        return 1
    except (ValueError, TypeError, OSError, MemoryError, FitError) as error:
        complain(
            f"{error.filename}: {error.strerror}"
            if isinstance(error, OSError) and error.filename
            else str(error) or type(error).__name__
        )
        return 1
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        complain(f"warning: {message}")
    return code


def program() -> int:
    """``main`` for a process of its own."""
    # Importing and tracing make many lasting objects. Walking them again and again, and once
    # more at exit, would be a fifth of a short run.
    gc.set_threshold(200_000)
    code = main()
    gc.freeze()
    return code
