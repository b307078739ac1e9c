"""A formula's terms, as formulaic parses them. It is never asked to evaluate one."""

import ast
import copy
import dataclasses
import functools
import itertools
import json
import math
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from jaxlife.formulas.arithmetic import CATEGORICAL, OFFSET, SEVERAL, Vocabulary
from jaxlife.formulas.bases import BASES, Constants
from jaxlife.runtime import disk_cache

if TYPE_CHECKING:
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.types import Operator, Term

#: One side of an operator, as formulaic hands it over.
_Terms: TypeAlias = Collection["Term"]
_Operation: TypeAlias = Callable[..., _Terms]

# A file may hold a formula, so its size is bounded before it is multiplied out.
_LONGEST, _MOST_TERMS, _HIGHEST_CROSSING, _MOST_PARTS = 20_000, 1024, 4, 30


class Factor(NamedTuple):
    """One expression on columns."""

    label: str
    expression: ast.expr
    columns: tuple[str, ...]
    #: Whether it stands in ``C()``, and the level named there.
    categorical: bool
    baseline: str | None
    #: Which it is, from 1, of the columns of a polynomial or a spline.
    part: int | None = None

    @property
    def whole_label(self) -> str:
        """The same for all the columns of a polynomial or a spline."""
        return self.label.removesuffix(f"[{self.part}]")

    @property
    def function(self) -> str | None:
        """The one that is applied last, if any is."""
        return ast.unparse(self.expression.func) if isinstance(self.expression, ast.Call) else None


class RandomEffect(NamedTuple):
    """One for each value of a column: normal, or else the log of a gamma variable."""

    column: str
    gamma: bool = False

    @property
    def name(self) -> str:
        """Of the parameter that says how widely the effects vary."""
        return f"{'variance' if self.gamma else 'sd'}({self.column})"


@dataclasses.dataclass(frozen=True, eq=False)
class Formula:
    """Each term is a product of factors, given by their places. The intercept has none."""

    text: str
    vocabulary: Vocabulary
    factors: tuple[Factor, ...]
    terms: tuple[tuple[int, ...], ...]
    #: Of the calls that take some from the data, once there were data.
    constants: Mapping[str, Constants] = dataclasses.field(default_factory=dict)
    #: Whether the intercept has a column, or only decides how levels are coded.
    shows_intercept: bool = True

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    @property
    def batch(self) -> str | None:
        """The column of any random effect, which is not among the ``columns``."""
        return self.vocabulary.batch

    @property
    def offsets(self) -> list[str]:
        """The labels of the terms whose coefficients are 1."""
        return [factor.label for factor in self.factors if factor.function == OFFSET]

    @functools.cached_property
    def basis_calls(self) -> dict[str, ast.Call]:
        """The calls that take constants from the data, by their spelling, and inner ones first."""
        nodes = (node for each in self.factors for node in [*ast.walk(each.expression)][::-1])
        calls = (node for node in nodes if isinstance(node, ast.Call))
        return {self.vocabulary.spelled(c): c for c in calls if ast.unparse(c.func) in BASES}


def parse(text: object) -> Formula:
    """The formula, or an error that says what in it is not allowed."""
    if not isinstance(text, str):
        raise TypeError(f'a formula is text such as "log(volts) + batch", not {text!r}')
    try:
        return _parse(text.strip())
    except ValueError as error:
        raise ValueError(f"in the formula {text[:200]!r}: {error}") from None


@functools.lru_cache(256)
def _parse(text: str) -> Formula:
    if not 0 < len(text) <= _LONGEST:
        raise ValueError(f'it needs 1 to {_LONGEST:,} characters; a constant is written "1"')
    if "~" in text.split("`")[0][1:]:
        raise ValueError("give only what stands to the right of ~, since the data hold the times")
    words = Vocabulary(text.removeprefix("~"))
    try:
        found = _expanded(words.formula)
        nodes = {each: ast.parse(each, mode="eval").body for term in found for each in term}
        parts = {each: _factors(node, words) for each, node in nodes.items()}
    except (SyntaxError, RecursionError, StopIteration):
        raise ValueError(
            "it is not a sum of terms. Check its brackets, and put arithmetic with numbers "
            "inside I(), as in I(celsius + 273.15)"
        ) from None
    factors, counter = tuple(itertools.chain(*parts.values())), itertools.count()
    places = {expression: [next(counter) for _ in own] for expression, own in parts.items()}
    if sum(math.prod(len(places[each]) for each in term) for term in found) > _MOST_TERMS:
        raise ValueError(f"it has over {_MOST_TERMS:,} terms")
    terms = tuple(
        each for term in found for each in itertools.product(*map(places.__getitem__, term))
    )
    if any(len(term) > 1 and factors[p].function == OFFSET for term in terms for p in term):
        raise ValueError("an offset is a term of its own, and in no interaction")
    if not terms:
        raise ValueError("it has no term")
    return Formula(text, words, factors, terms)


def _expanded(formula: str) -> list[list[str]]:
    """The factors of each term. They are kept, since importing formulaic outlasts a later fit."""
    if (content := disk_cache.read(key := f"formula {formula}")) is not None:
        return json.loads(content)
    import formulaic

    try:
        found = formulaic.Formula(formula, _parser=_parser())
    except formulaic.errors.FormulaicError as error:
        raise SyntaxError from error
    terms = [[each.expr for each in term.factors if each.expr != "1"] for term in found]
    disk_cache.write(key, json.dumps(terms).encode())
    return terms


def _factors(node: ast.expr, words: Vocabulary) -> list[Factor]:
    match node:
        case ast.Call(ast.Name(id=name), [inner], []) if name == OFFSET:
            words.check(inner)
            return [Factor(words.spelled(node), node, _factor(inner, words).columns, False, None)]
        case ast.Call(ast.Name(id=name), [inner, ast.Constant(int(size))], []) if name in SEVERAL:
            if not 1 <= size <= _MOST_PARTS:
                raise ValueError(f"{name} gives 1 to {_MOST_PARTS} columns, not {size}")
            words.check(inner)
            columns, label = _factor(inner, words).columns, words.spelled(node)
            return [
                Factor(f"{label}[{i}]", node, columns, False, None, i) for i in range(1, size + 1)
            ]
    return [_factor(node, words)]


def _factor(node: ast.expr, words: Vocabulary) -> Factor:
    categorical, baseline = False, None
    match node:
        case ast.Call(ast.Name(id=function), [inner, *rest], []) if function == CATEGORICAL:
            categorical, node = True, inner
            if rest:
                baseline = words.texts.get(ast.unparse(rest[0]), ast.unparse(rest[0]))
            if len(rest) > 1 or baseline in words.columns:
                raise ValueError('C takes a column and perhaps its first level: C(batch, "a")')
    words.check(node)
    used = (each.id for each in ast.walk(node) if isinstance(each, ast.Name))
    columns = tuple(dict.fromkeys(words.columns[word] for word in used if word in words.columns))
    if not columns:
        raise ValueError(f"{words.spelled(node)} holds no column; arithmetic goes inside I()")
    return Factor(words.spelled(node), node, columns, categorical, baseline)


@functools.cache
def _parser() -> "DefaultFormulaParser":
    """formulaic's parser, less the readings by which arithmetic would quietly mean otherwise."""
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver

    class Resolver(DefaultOperatorResolver):
        @property
        def operators(self) -> list["Operator"]:
            operators = [copy.copy(each) for each in super().operators]
            for each in operators:
                guard = _GUARDS.get((each.symbol, each.arity), lambda usual, *sides: usual(*sides))
                each.to_terms = functools.partial(_bounded, guard, each.to_terms)
            return operators

    return DefaultFormulaParser(operator_resolver=Resolver())


def _bounded(
    guard: _Operation, usual: _Operation, *sides: _Terms, context: object = None
) -> _Terms:
    terms = guard(usual, *sides)
    if len(terms) > _MOST_TERMS:
        raise ValueError(f"it has over {_MOST_TERMS:,} terms")
    return terms


def _power(usual: _Operation, base: _Terms, exponent: _Terms) -> _Terms:
    """Of one factor, its power; of a sum, its interactions up to that order."""
    from formulaic.parser.types import Factor, OrderedSet, Term

    below, above = (
        [factor.expr for term in side for factor in term.factors] for side in (base, exponent)
    )
    if len(above) != 1 or not above[0].replace(".", "", 1).isdigit():
        raise ValueError("a power must be a positive number; write any other as I(volts**-1)")
    if len(below) == 1:
        return OrderedSet([Term([Factor(f"({below[0]}) ** {above[0]}", eval_method="python")])])
    if len(base) < 2 or float(above[0]) > _HIGHEST_CROSSING or len(base) ** float(above[0]) > 1e5:
        raise ValueError("that many interactions cannot be meant; a power goes inside I()")
    return usual(base, exponent)


def _without(usual: _Operation, terms: _Terms, removed: _Terms) -> _Terms:
    if any(term not in terms and str(term) != "1" for term in removed):
        raise ValueError("- removes a term that is not there; a difference is written I(a - b)")
    return usual(terms, removed)


def _negated(usual: _Operation, terms: _Terms) -> _Terms:
    return _without(lambda _, removed: usual(removed), (), terms)


def _divided(usual: _Operation, *sides: _Terms) -> _Terms:
    raise ValueError("a quotient is written I(1 / volts), and b within a as a + a:b")


def _multiplied(usual: _Operation, *sides: _Terms) -> _Terms:
    if len(sides[0]) == len(sides[1]) == 1 and list(sides[0]) == list(sides[1]):
        raise ValueError("a column times itself is written volts**2")
    return usual(*sides)


_GUARDS: dict[tuple[str, int], _Operation] = {
    ("**", 2): _power,
    ("-", 2): _without,
    ("-", 1): _negated,
    ("/", 2): _divided,
    ("*", 2): _multiplied,
    (":", 2): _multiplied,
}
