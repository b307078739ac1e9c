"""The arithmetic inside a formula: what it may hold, and its own small interpreter."""

import ast
import functools
import operator
import re
from collections.abc import Callable, Mapping

import numpy as np

from jaxlife.data.covariates import Column
from jaxlife.data.labels import Labels, are_long_names, same_number
from jaxlife.data.validation import refuse
from jaxlife.errors import DataError
from jaxlife.formulas.bases import BASES, Constants
from jaxlife.runtime.arrays import Booleans, Floats, Real

_KELVINS_PER_ELECTRONVOLT, _ZERO_CELSIUS = 11604.518, 273.15


def _arrhenius(celsius: Real) -> Real:
    kelvin = celsius + _ZERO_CELSIUS
    return _KELVINS_PER_ELECTRONVOLT / np.where(kelvin > 0, kelvin, np.nan)


_FUNCTIONS: dict[str, Callable[[Real], Real]] = {
    "arrhenius": _arrhenius,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "I": np.positive,
}
#: Marks a term whose coefficient is 1.
OFFSET = "offset"
#: Each stands for several columns, so it is a whole factor.
SEVERAL = "poly", "ns"
#: Marks its argument as categorical, and may name the level that the others are set against.
CATEGORICAL = "C"
_OPERATORS: dict[type, Callable[..., Real]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_NUMERAL = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_WORD = r"[^\W\d][\w.]*"
_GROUPING = re.compile(r"\s*\+?\s*\([\w\s+-]*\|")
_RANDOM_INTERCEPT = re.compile(
    rf"""\s*(?P<added>\+)?\s*\(\s*1\s*\|\s*
    (?: `(?P<quoted>[^`]+)` | (?P<name>{_WORD}(?:[ ]+\w[\w.]*)*) )
    \s*\)(?=\s*(?:[-+]|$))""",
    re.VERBOSE,
)
_TOKEN = re.compile(
    rf"""\s*(?:
      `(?P<quoted>[^`]+)` | Q\(\s*(?P<mark>["'])(?P<asked>.+?)(?P=mark)\s*\)
    | (?P<text>"[^"]*"|'[^']*')
    | (?P<function>{_WORD})\s*\(
    | (?P<name>{_WORD}(?:[ ]+\w[\w.]*)*)
    | (?P<keyword>,\s*(?:df|degree)\s*=(?!=))
    | (?P<plain>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\*\*|[<>=!]=|[-+*/^:(),<>{{}}])
    )""",
    re.VERBOSE,
)


class Vocabulary:
    """A formula with each column and each piece of text replaced by a plain word.

    Only numbers, operators and the allowed functions are left as they were, so no parser ever
    sees anything else that a user wrote.
    """

    def __init__(self, formula: str) -> None:
        self.columns: dict[str, str] = {}
        self.texts: dict[str, str] = {}
        #: The column in any ``(1 | batch)``, which is left out of ``formula``.
        self.batch: str | None = None
        pieces: list[str] = []
        place, end = 0, len(formula.rstrip())
        while place < end:
            if _GROUPING.match(formula, place):
                place = self._take_batch(formula, place, pieces)
                continue
            if (token := _TOKEN.match(formula, place)) is None:
                raise ValueError(
                    f"{formula[place:].strip()[:20]!r} is not arithmetic on columns; a name with "
                    "other characters goes between backticks"
                )
            pieces.append(self._piece(token))
            place = token.end()
        self.formula = " ".join(pieces).replace("( ", "(")

    def _take_batch(self, formula: str, place: int, pieces: list[str]) -> int:
        """Returns where the term ends."""
        term = _RANDOM_INTERCEPT.match(formula, place)
        before = "".join(pieces)
        alone = term and (term["added"] or not before) and before.count("(") == before.count(")")
        if term is None or not alone or self.batch is not None:
            raise ValueError(
                "a formula takes one random effect, as a term of its own such as + (1 | batch). "
                "For nested or crossed effects or random slopes, write a NumPyro model and use "
                "integrate_out"
            )
        self.batch = term["quoted"] or term["name"]
        pieces += [] if pieces else ["1"]
        return term.end()

    def _piece(self, token: re.Match[str]) -> str:
        if column := token["quoted"] or token["asked"] or token["name"]:
            return _word_for(column, self.columns, "c")
        if token["text"]:
            return _word_for(token["text"][1:-1], self.texts, "t")
        if function := token["function"]:
            function = function.removeprefix("np.")
            if function not in (*(known := (*_FUNCTIONS, *BASES, OFFSET)), CATEGORICAL):
                raise ValueError(
                    f"{function!r} is not among the functions {', '.join(known)} and "
                    f"{CATEGORICAL}; a name with brackets goes between backticks"
                )
            return f"{function}("
        return "," if token["keyword"] else token["plain"].replace("^", "**")

    def spelled(self, node: ast.expr) -> str:
        """An expression with the user's own names."""
        words = self.columns | {word: repr(text) for word, text in self.texts.items()}
        text = ast.unparse(node).replace(" ** ", "**")
        return re.sub(r"\b[ct]\d+\b", lambda match: words[match[0]], text)

    def compared(self, node: ast.expr) -> list[tuple[str, str]]:
        """Each column that a checked expression compares with a piece of text, and that text."""
        pairs = ((n.left, n.comparators[0]) for n in ast.walk(node) if isinstance(n, ast.Compare))
        return [
            (self.columns[left.id], self.texts[right.id])
            for left, right in pairs
            if isinstance(left, ast.Name) and isinstance(right, ast.Name) and right.id in self.texts
        ]

    def check(self, node: ast.expr) -> None:
        """Refuse any form that ``evaluate`` does not know."""
        match node:
            case ast.Name(id=word) if word in self.columns:
                return
            case ast.Constant(value=int() | float()):
                return
            case ast.Compare(ast.Name(id=word), [ast.Eq() | ast.NotEq()], [ast.Name(id=text)]) if (
                word in self.columns and text in self.texts
            ):
                return
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                inner = [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                inner = [operand]
            case ast.Call(ast.Name(id=name), [argument], []) if name in (*_FUNCTIONS, "scale"):
                inner = [argument]
            case ast.Call(ast.Name(id=name)) if name in (*SEVERAL, OFFSET):
                usual = f"{name}(x{', 3' * (name in SEVERAL)})"
                raise ValueError(f"{name} stands outside any arithmetic, and is written as {usual}")
            case _:
                raise ValueError(f"{self.spelled(node)} is not arithmetic on columns")
        for each in inner:
            self.check(each)

    def evaluate(
        self, node: ast.expr, columns: Mapping[str, Column], constants: Mapping[str, Constants]
    ) -> Column:
        """The numbers that a checked expression gives, or the ``Labels`` of a bare column.

        ``constants`` has those of each call that takes some from the data, by its spelling.
        """
        if isinstance(node, ast.Name):
            return columns[self.columns[node.id]]
        with np.errstate(all="ignore"):
            return self.numbers(node, columns, constants)

    def numbers(
        self, node: ast.expr, columns: Mapping[str, Column], constants: Mapping[str, Constants]
    ) -> Real:
        """As ``evaluate``, where text is an error."""
        of = functools.partial(self.numbers, columns=columns, constants=constants)
        match node:
            case ast.Name(id=word):
                if isinstance(values := columns[self.columns[word]], Labels):
                    return numbers_in(
                        self.columns[word], values, "so no arithmetic can be done on it"
                    )
                return values
            case ast.Constant(value=int() | float() as value):
                return np.float64(str(value))
            case ast.Compare(ast.Name(id=word), [op], [ast.Name(id=text)]) if text in self.texts:
                labels = Labels.of(columns[self.columns[word]])
                chosen = labels.recoded([self.texts[text]]).codes
                return 1.0 * _OPERATORS[type(op)](chosen, 0)
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                both = of(left), of(right)
                # A comparison would hide a NaN.
                return np.where(
                    np.isnan(both[0]) | np.isnan(both[1]), np.nan, _OPERATORS[type(op)](*both)
                )
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](of(operand))
        assert isinstance(node, ast.Call)
        assert isinstance(node.func, ast.Name)
        if (function := node.func.id) not in BASES:
            return _FUNCTIONS["I" if function == OFFSET else function](of(node.args[0]))
        if (label := self.spelled(node)) not in constants:
            raise ValueError(
                f"{label} takes its constants from data, so its coefficients mean nothing on their "
                "own; use a fit's distribution, or write the arithmetic out inside I()"
            )
        found = BASES[function].columns(np.asarray(of(node.args[0]), float), constants[label])
        return found if function in SEVERAL else found[..., 0]


def _word_for(text: str, known: dict[str, str], prefix: str) -> str:
    word = next((w for w, meant in known.items() if meant == text), f"{prefix}{len(known)}")
    known[word] = text
    return word


def numerals(labels: Labels) -> Booleans:
    """Which rows have a label that reads as a number."""
    looks = [bool(re.fullmatch(_NUMERAL, level)) for level in labels.levels]
    return np.array(looks)[labels.codes]


def numbers_in(column: str, labels: Labels, consequence: str) -> Floats:
    """Of a column that is text only so that no two of its numerals are taken for one."""
    digits = [int(level) for level in labels.levels if level.isdecimal()]
    if not (numerals(labels).all() and (same_number(labels.levels) or are_long_names(digits, 0))):
        refuse_text(column, labels, consequence)
    return np.array([*map(float, labels.levels)])[labels.codes]


def refuse_text(column: str, labels: Labels, consequence: str) -> None:
    """Raise, at the first row that is no number if there is one."""
    texts = np.atleast_1d(labels.texts())
    refuse(
        np.atleast_1d(~numerals(labels)),
        lambda i: f"the covariate {column!r} is the text {str(texts[i])!r}, {consequence}",
    )
    raise DataError(f"the covariate {column!r} holds numbers as text or categories, {consequence}")
