"""Refusals that an option settles. Each ends with the calls that a user can choose from."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

from jaxlife.errors import DataError
from jaxlife.readers.options import ReadOptions

#: Writes out the user's own call or command again, with these further options.
Speller: TypeAlias = Callable[[Mapping[str, object]], str]


class Choice(NamedTuple):
    """One way to read a file, and when it is the right one: "'Nf' is the time"."""

    condition: str
    options: Mapping[str, object]


class UnsettledError(DataError):
    """It never reaches a user, who gets a ``DataError`` with the choices written out."""

    def __init__(self, cause: str, choices: Iterable[Choice] = (), row: int | None = None) -> None:
        super().__init__(cause)
        self.choices, self.row = list(choices), row

    def written_out(self, columns: str, spell: Speller) -> DataError:
        """Its first line stands alone, and an empty line parts that from the rest."""
        calls = "\n".join(f"If {when}:\n  {spell(options)}" for when, options in self.choices)
        error = DataError("\n\n".join(filter(None, [str(self), columns, calls])))
        error.row = self.row
        return error


def one_of(option: str, meanings: Mapping[str, str]) -> list[Choice]:
    """A choice for each value of one option."""
    return [Choice(condition, {option: value}) for value, condition in meanings.items()]


def in_python(source: object, options: ReadOptions, by: str | None) -> Speller:
    """A source that has no path is called ``source``."""
    path = repr(os.fspath(source)) if isinstance(source, str | os.PathLike) else "source"
    given = {
        field.name: value
        for field in dataclasses.fields(options)
        if (value := getattr(options, field.name)) is not field.default
    }

    def spell(further: Mapping[str, object]) -> str:
        named = (f"{name}={_literal(value)!r}" for name, value in {**given, **further}.items())
        function, first = ("read", [path]) if by is None else ("read_groups", [path, repr(by)])
        return f"jl.{function}({', '.join([*first, *named])})"

    return spell


def _literal(value: object) -> object:
    """As a value whose text is valid Python with no import."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return value if type(value) in (bool, int, float) else str(value)
    return [_literal(each) for each in value]
