"""``arrhenius`` takes degrees Celsius. Other units fit as well, and give a wrong energy."""

import ast
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from jaxlife.data.covariates import Column, Covariates
from jaxlife.data.labels import Labels
from jaxlife.data.step_stress import StepStress
from jaxlife.formulas.formula import Formula

_CELSIUS, _KELVINS = {"celsius", "centigrade", "c", "degc"}, {"kelvin", "kelvins", "k", "degk"}
_FAHRENHEIT = {"fahrenheit", "f", "degf"}
_CONVERSIONS = {"kelvins": "{} - 273.15", "Fahrenheit": "({} - 32) / 1.8"}
# Most tests run from freezing to 300 °C, and so few lie wholly within this range in Celsius.
_USUAL_KELVINS = 273.0, 573.15


def doubts_of_units(formulas: Iterable[Formula], covariates: Covariates) -> tuple[str, ...]:
    """A sentence for each bare column in ``arrhenius`` whose name or values suggest other units."""
    columns = [
        formula.vocabulary.columns[node.args[0].id]
        for formula in formulas
        for factor in formula.factors
        for node in ast.walk(factor.expression)
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) == "arrhenius"
        and isinstance(node.args[0], ast.Name)
    ]
    units = {name: _other_unit(name, covariates.stored[name]) for name in columns}
    return tuple(_advice(name, unit) for name, unit in units.items() if unit)


def _advice(name: str, unit: str) -> str:
    converted = _CONVERSIONS[unit].format(name if name.isidentifier() else f"`{name}`")
    return (
        f"arrhenius takes degrees Celsius, but {name!r} seems to be in {unit}. If so, write "
        f'arrhenius({converted}); if not, put "celsius" in its name.'
    )


def _other_unit(name: str, values: Column) -> str | None:
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    words = set(re.findall("[a-z]+", spaced.lower()))
    if words & _CELSIUS or isinstance(values, Labels):
        return None
    if words & _FAHRENHEIT:
        return "Fahrenheit"
    degrees = np.asarray(values.values if isinstance(values, StepStress) else values, float)
    least, most = _USUAL_KELVINS
    if words & _KELVINS or (least <= degrees.min() and degrees.max() <= most):
        return "kelvins"
    return None
