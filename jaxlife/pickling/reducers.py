"""Tell ``pickle`` and ``copy`` to take each result by its form."""

import copyreg
import functools
from collections.abc import Callable

from jaxlife.errors import DataError
from jaxlife.pickling.forms import FORMS, Values, family_name, named_family
from jaxlife.storage import saved_study

VERSION = 1


def restored(kind: str, version: int, values: Values) -> object:
    """The one name of ours that a result's pickle holds, so it must never move."""
    if version > VERSION or kind not in FORMS:
        raise DataError(f"this {kind} was pickled by a later jaxlife; upgrade jaxlife")
    if "family" in values:
        values = values | {"family": named_family(values["family"])}
    return FORMS[kind].build(**values)


def _reduced(kind: str, result: object) -> tuple[Callable[..., object], tuple[str, int, Values]]:
    values = FORMS[kind].values(result)
    if "family" in values:
        values["family"] = family_name(values["family"])
    return restored, (kind, VERSION, values)


for _kind, _form in FORMS.items():
    copyreg.pickle(_form.cls, functools.partial(_reduced, _kind))


class _Forms:
    """The same forms, for files."""

    whole = staticmethod(restored)

    @staticmethod
    def parts(value: object) -> tuple[str, int, Values] | None:
        kind = next((kind for kind, form in FORMS.items() if type(value) is form.cls), None)
        return None if kind is None else _reduced(kind, value)[1]


saved_study.forms = _Forms()
