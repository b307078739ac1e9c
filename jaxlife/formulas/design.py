"""A formula with the levels that some data gave it: from covariates to the columns of a design."""

import ast
import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from types import EllipsisType
from typing import Self, TypeAlias

import numpy as np

from jaxlife.data.covariates import Column, Covariates
from jaxlife.data.labels import NO_LABEL, Labels, label_of, same_number
from jaxlife.data.validation import refuse
from jaxlife.errors import DataError, warn
from jaxlife.formulas.arithmetic import numbers_in, numerals, refuse_text
from jaxlife.formulas.bases import learned
from jaxlife.formulas.formula import Factor, Formula
from jaxlife.runtime.arrays import Array, Floats

INTERCEPT = "intercept"
#: For each formula. A Hessian's cost grows as the square of this, and its inverse's as the cube.
_MOST_COLUMNS = 512
#: The factors whose product a column is: each one's place, and its level if it is categorical.
Product: TypeAlias = tuple[tuple[int, int | None], ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """``levels`` has those of each categorical factor, by its place, with the baseline first."""

    formula: Formula
    levels: dict[int, tuple[str, ...]]
    #: The levels of each column that is compared with text, as in ``I(lot == "b")``.
    compared: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(
        cls, formula: Formula, covariates: Covariates | None, counted: Array | EllipsisType = ...
    ) -> Self:
        """With the levels that occur among the ``counted`` rows."""
        require_columns(formula.columns, covariates)
        levels = {}
        compared: dict[str, tuple[str, ...]] = {}
        for place, factor in enumerate(formula.factors):
            assert covariates is not None
            for column, text in formula.vocabulary.compared(factor.expression):
                seen = compared.get(column) or Labels.of(covariates.stored[column]).levels
                compared[column] = tuple(dict.fromkeys([*seen, text]))
            bare = isinstance(factor.expression, ast.Name)
            textual = bare and isinstance(covariates.stored[factor.columns[0]], Labels)
            if textual or factor.categorical:
                own = covariates.only(factor.columns)
                found = _values(formula, factor, own.by_step()[1] if own.stepped else own)
                levels[place] = _levels(factor, _as_labels(found), counted)
        _require_few_columns(formula, levels)
        return cls(formula, levels, compared)

    @functools.cached_property
    def products(self) -> tuple[Product, ...]:
        counts = tuple(len(self.levels.get(i, ())) for i in range(len(self.formula.factors)))
        found = _coded(self.formula.terms, counts)
        return tuple(each for each in found if each or self.formula.shows_intercept)

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """Of the columns."""

        def name(place: int, level: int | None) -> str:
            label = self.formula.factors[place].label
            label = f"`{label}`" if label == INTERCEPT else label
            return label if level is None else f"{label}[{self.levels[place][level]}]"

        return tuple(":".join(name(*f) for f in product) or INTERCEPT for product in self.products)

    @property
    def terms(self) -> list[str]:
        """Of each column, the term that it belongs to. The intercept's is empty."""
        factors = self.formula.factors
        return [":".join(factors[place].whole_label for place, _ in each) for each in self.products]

    @property
    def baselines(self) -> list[str]:
        """In words, for each factor whose first level has no column of its own."""
        return [
            f"{self.formula.factors[place].label} = {levels[0]}"
            for place, levels in self.levels.items()
            if not any((place, 0) in product for product in self.products)
        ]

    def matrix(
        self,
        covariates: Covariates,
        shape: tuple[int, ...],
        counted: Array | bool = True,
        out: Floats | None = None,
    ) -> Floats:
        """The columns along the first axis, each of this shape."""
        values = [self.factor(i, covariates, counted) for i in range(len(self.formula.factors))]
        table = np.empty((len(self.products), *shape)) if out is None else out
        for row, product in enumerate(self.products):
            parts = [values[i] if level is None else values[i] == level for i, level in product]
            table[row] = functools.reduce(np.multiply, parts) if parts else 1.0
        return table

    def factor(self, place: int, covariates: Covariates, counted: Array | bool = True) -> Array:
        """A factor's numbers, or its places among the levels."""
        factor = self.formula.factors[place]
        for column in self.compared.keys() & factor.columns:
            _codes(column, Labels.of(covariates.stored[column]), self.compared[column], counted)
        values = _values(self.formula, factor, covariates)
        if place in self.levels:
            return _codes(factor.label, _as_labels(values), self.levels[place], counted)
        if isinstance(values, Labels):
            return numbers_in(factor.label, values, "where the model has a number")
        return values


def _codes(name: str, labels: Labels, known: tuple[str, ...], counted: Array | bool) -> Array:
    codes = labels.recoded(known).codes
    _refuse_rows(
        (codes == NO_LABEL).T & counted,
        lambda i: (
            f"the covariate {name!r} has no level {str(np.atleast_1d(labels.texts()).T[i])!r}; "
            f"its levels are {', '.join(known[:30])}{', ...' * (len(known) > 30)}"
        ),
    )
    return codes


def with_constants(formula: Formula, covariates: Covariates | None, units: Array) -> Formula:
    """With those that ``scale``, ``poly`` and ``ns`` take from these rows, unless it has some."""
    constants = dict(formula.constants)
    if formula.basis_calls.keys() <= constants.keys():
        return formula
    require_columns(formula.columns, covariates)
    assert covariates is not None
    own = covariates.only(formula.columns)
    own = own.by_step()[1] if own.stepped else own
    for label, call in formula.basis_calls.items():
        with np.errstate(all="ignore"):
            values = np.asarray(formula.vocabulary.numbers(call.args[0], own.stored, constants))
        counts = np.broadcast_to(units, values.T.shape).T
        faulty = ~np.isfinite(values) & (counts > 0)
        _refuse_rows(faulty.T, functools.partial(_not_finite, label))
        size = ast.literal_eval(call.args[1]) if call.args[1:] else 1
        counted = values[counts > 0], counts[counts > 0]
        constants[label] = learned(ast.unparse(call.func), label, *counted, size)
    return dataclasses.replace(formula, constants=constants)


def require_columns(names: Sequence[str], covariates: Mapping[str, object] | None) -> None:
    """Refuse data that lack a column which a formula uses."""
    for name in names:
        if covariates is None:
            raise DataError(
                f"the formula uses {name!r}, but the data have no covariates; give them to "
                "Lifetimes or read as covariates="
            )
        if name not in covariates:
            raise DataError(
                f"the formula uses {name!r}, which is not among the covariates "
                f"{', '.join(map(repr, covariates))}"
            )


def _not_finite(label: str, index: tuple[int, ...]) -> str:
    return f"{label} is of no finite number"


def _refuse_rows(faulty: Array, cause: Callable[[tuple[int, ...]], str]) -> None:
    """As ``refuse``, where any steps lie on a first axis."""
    faulty = np.atleast_1d(faulty)
    if faulty.ndim == 1:
        refuse(faulty, cause)
    else:
        refuse(
            np.asarray(faulty.any(axis=0)), lambda i: cause((int(faulty[:, i[0]].argmax()), i[0]))
        )


def _values(formula: Formula, factor: Factor, covariates: Covariates) -> Column:
    values = formula.vocabulary.evaluate(factor.expression, covariates.stored, formula.constants)
    values = values if factor.part is None else values[..., factor.part - 1]
    # A bare column was checked when the data were built.
    if not isinstance(factor.expression, ast.Name) and not np.isfinite(values).all():

        def cause(index: tuple[int, ...]) -> str:
            where = covariates.only(factor.columns)
            where = where.rows(index[::-1]) if where.shape else where
            return f"{factor.label} is not a finite number where {where.describe()}"

        _refuse_rows(~np.isfinite(values).T, cause)
    return values


def _as_labels(values: Labels | Array) -> Labels:
    if isinstance(values, Labels):
        return values
    distinct, codes = np.unique(values, return_inverse=True)
    return Labels(codes.reshape(np.shape(values)), tuple(map(label_of, distinct)))


def _levels(factor: Factor, labels: Labels, counted: Array | EllipsisType) -> tuple[str, ...]:
    levels = labels.among(counted)
    if not factor.categorical and 0.5 <= numerals(labels).mean() < 1:
        # One slip of the pen must not turn a stress into a list of levels.
        refuse_text(factor.label, labels, f"among numbers; for levels write C({factor.label})")
    if not factor.categorical and numerals(labels).all() and (alike := same_number(levels)):
        warn(
            f"{factor.label!r} has both {alike[0]!r} and {alike[1]!r}, so its values are taken as "
            f"levels. Write C({factor.label}) if they are, and I({factor.label}) for numbers."
        )
    if len(levels) < 2:
        raise DataError(
            f"the covariate {factor.label!r} has only the level {levels[0]!r}, so it explains "
            "nothing; leave it out of the formula"
        )
    if factor.baseline is None:
        return levels
    if factor.baseline not in levels:
        raise DataError(
            f"the covariate {factor.label!r} has no level {factor.baseline!r}; its levels are "
            f"{', '.join(levels[:30])}"
        )
    return tuple(dict.fromkeys([factor.baseline, *levels]))


def _require_few_columns(formula: Formula, levels: Mapping[int, Sequence[str]]) -> None:
    """Count the columns of full rank without making them, and name the term that passes the cap."""
    # A term spans a block of contrasts for each subset of its categorical factors.
    blocks: dict[frozenset[int], int] = {}
    for term in formula.terms:
        categorical = [place for place in term if place in levels]
        spanned = math.prod(len(levels[place]) for place in categorical)
        if spanned <= _MOST_COLUMNS:
            for size in range(len(categorical) + 1):
                for subset in itertools.combinations(categorical, size):
                    block = frozenset(term).difference(categorical).union(subset)
                    blocks[block] = math.prod(len(levels[place]) - 1 for place in subset)
        if max(spanned, sum(blocks.values())) > _MOST_COLUMNS:
            label = ":".join(formula.factors[place].label for place in term)
            hint = (
                f", which has {spanned:,} levels; is a column of serial numbers, or of numbers "
                "held as text, taken as levels?"
            )
            raise DataError(
                f"a formula may have at most {_MOST_COLUMNS} coefficients, and this one passes "
                f"that at the term {label!r}{hint if categorical else ''}"
            )


@functools.lru_cache(256)
def _coded(terms: tuple[tuple[int, ...], ...], counts: tuple[int, ...]) -> tuple[Product, ...]:
    """The columns of full rank that formulaic makes of terms whose factors have so many levels."""
    if not any(counts):
        return tuple(tuple((place, None) for place in term) for term in terms)
    import formulaic
    import pandas

    # One row of stand-ins is enough for the coding, which is then applied to any data.
    row = {
        f"f{place}": pandas.Categorical([0], range(count)) if count else [1.0]
        for place, count in enumerate(counts)
    }
    text = " + ".join(["0", *(":".join(f"f{place}" for place in term) or "1" for term in terms)])
    columns = formulaic.model_matrix(text, pandas.DataFrame(row), context={}).columns
    return tuple(
        tuple(
            (int(place), int(level) if level else None)
            for place, level in re.findall(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", name)
        )
        for name in columns
    )
