"""The finished blocks of a long run, kept in an SQLite file so that a kill loses none of them."""

import collections
import contextlib
import contextvars
import hashlib
import io
import os
import sqlite3
import threading
from collections.abc import Callable, Iterator

import jax
import numpy as np

from jaxlife.errors import DataError
from jaxlife.runtime.arrays import Floats, PyTree
from jaxlife.runtime.atomic import require_writable
from jaxlife.runtime.fingerprints import Description, array_digest
from jaxlife.runtime.installation import VERSION

#: From the number of a block's first test to its results.
Blocks = Callable[[int], Floats]

_current: contextvars.ContextVar["_Checkpoint | None"] = contextvars.ContextVar(
    "checkpoint", default=None
)


def _digest(tree: PyTree) -> str:
    """Of its structure and its numbers. A user's code is known only by its name."""

    def words(leaf: object) -> str:
        if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        if isinstance(leaf, jax.Array | np.ndarray | np.number | int | float):
            return array_digest(np.asarray(leaf, float))
        return getattr(leaf, "__name__", None) or repr(leaf)

    leaves, structure = jax.tree.flatten(tree)
    described = Description((), structure)
    text = described.text + " ".join(words(leaves[place]) for place in described.order)
    return hashlib.sha256(text.encode()).hexdigest()


class _Checkpoint:
    def __init__(self, database: sqlite3.Connection, path: str, identity: str, layout: str) -> None:
        self._database, self._path, self._lock = database, path, threading.Lock()
        self._layout = layout
        self._runs: collections.Counter[str] = collections.Counter()
        try:
            with database:
                if not database.execute("select count(*) from sqlite_master").fetchone()[0]:
                    database.execute("begin")
                    database.execute("create table jaxlife_study (identity)")
                    database.execute(
                        "create table blocks (run, first, results, primary key (run, first))"
                    )
                    database.execute("insert into jaxlife_study values (?)", [identity])
                (found,) = database.execute("select identity from jaxlife_study").fetchone()
        except sqlite3.DatabaseError as error:
            raise DataError(f"{path} is no checkpoint of jaxlife's ({error})") from error
        if found != identity:
            raise self._refusal("its arguments, or the version of jaxlife, differ")

    def _refusal(self, reason: str) -> DataError:
        return DataError(
            f"{self._path} is the checkpoint of another study: {reason}. Delete it to start again"
        )

    def keeping(self, compute: Blocks, inputs: PyTree) -> Blocks:
        # Runs with the same inputs differ in what they close over, and come in the same order.
        self._runs[digest := _digest(inputs)] += 1
        run = f"{self._layout} {digest} {self._runs[digest]}"
        with self._lock:
            listed = self._database.execute("select first from blocks where run = ?", [run])
            done = {first for (first,) in listed}
        users_code = Description((), jax.tree.structure(inputs))
        if done and users_code.foreign:
            again, kept = compute(min(done)), self._read(run, min(done))
            if again.shape != kept.shape or not np.allclose(again, kept, 1e-6, 0, equal_nan=True):
                raise self._refusal("your own code now gives other numbers")

        def block(first: int) -> Floats:
            if first in done:
                return self._read(run, first)
            np.save(content := io.BytesIO(), results := compute(first))
            with self._lock, self._database:
                self._database.execute(
                    "insert or replace into blocks values (?, ?, ?)",
                    [run, first, content.getvalue()],
                )
            return results

        return block

    def _read(self, run: str, first: int) -> Floats:
        with self._lock:
            query = "select results from blocks where run = ? and first = ?"
            (content,) = self._database.execute(query, [run, first]).fetchone()
        return np.load(io.BytesIO(content), allow_pickle=False)


@contextlib.contextmanager
def checkpointed(
    path: str | os.PathLike[str] | None, arguments: PyTree, layout: str
) -> Iterator[None]:
    """Within this, each block is read from the file if it is there, and else is added to it.

    Blocks that were cut under another ``layout`` are passed over.
    Each process but the first has a file of its own, with its number at the end of the name.
    """
    if path is None:
        yield
        return
    process = jax.process_index()
    target = require_writable(os.fspath(path) + f".{process}" * bool(process))
    with contextlib.closing(sqlite3.connect(target, check_same_thread=False)) as database:
        identity = _digest((VERSION, arguments))
        token = _current.set(_Checkpoint(database, os.fspath(path), identity, layout))
        try:
            yield
        finally:
            _current.reset(token)


def with_checkpoint(compute: Blocks, inputs: PyTree) -> Blocks:
    """The same blocks, by way of any checkpoint that is open. They must follow from ``inputs``."""
    checkpoint = _current.get()
    return compute if checkpoint is None else checkpoint.keeping(compute, inputs)
