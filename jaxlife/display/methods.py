"""The methods for limits, in an engineer's words."""

from collections.abc import Iterable

#: A name that fits a table's column, and what it means where the name does not say.
_WORDS = {
    "r_star": ("adjusted likelihood", "likelihood-ratio limits, corrected for a small sample"),
    "profile": ("likelihood ratio", ""),
    "profile_t": (
        "widened likelihood",
        "likelihood-ratio limits, with Student's t for the batches",
    ),
    "wald": ("normal approximation", ""),
    "log_wald": ("normal, on the log", "the normal approximation for the logarithm"),
    "generalized_pivot": ("near exact", "simulated from tests of the same plan"),
    "bootstrap_root": ("bootstrap likelihood", "likelihood-ratio limits, corrected by simulation"),
}


def _each(methods: Iterable[str]) -> list[str]:
    """An estimate names two methods if its limits were found in two ways."""
    return list(dict.fromkeys(name for method in methods for name in method.split(", ")))


def method_names(*methods: str) -> str:
    """Values of ``Estimate.method``, as a list in words."""
    return ", ".join(_WORDS.get(each, (each,))[0] for each in _each(methods))


def method_notes(*methods: str) -> list[str]:
    """A sentence for each of ``method_names`` that needs one."""
    known = (_WORDS[each] for each in _each(methods) if each in _WORDS)
    return [f"{name.capitalize()}: {meaning}." for name, meaning in known if meaning]
