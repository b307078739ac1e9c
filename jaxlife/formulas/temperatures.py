"""``arrhenius`` takes degrees Celsius. Other units fit as well, and give a wrong energy."""

import ast
import re
import unicodedata

import numpy as np

from jaxlife.data.covariates import Covariates
from jaxlife.data.step_stress import StepStress
from jaxlife.formulas.formula import Formula

_CELSIUS, _KELVINS = {"celsius", "centigrade", "c", "degc"}, {"kelvin", "kelvins", "k", "degk"}
_FAHRENHEIT = {"fahrenheit", "f", "degf"}
# Most tests run from freezing to 300 °C, and so few lie wholly within this range in Celsius.
_USUAL_KELVINS = 273.0, 573.15


def doubts_of_units(formula: Formula, covariates: Covariates) -> list[str]:
    """A sentence for each bare column in ``arrhenius`` whose name or values suggest other units."""
    columns = [
        formula.vocabulary.columns[node.args[0].id]
        for factor in formula.factors
        for node in ast.walk(factor.expression)
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) == "arrhenius"
        and isinstance(node.args[0], ast.Name)
    ]
    return [
        f"arrhenius takes degrees Celsius, but {name!r} seems to be in {unit[0]}. If so, write "
        f"arrhenius({unit[1].format(name if name.isidentifier() else f'`{name}`')}); if not, put "
        '"celsius" in its name.'
        for name in columns
        if (unit := _other_unit(name, covariates[name]))
    ]


def _other_unit(name: str, values: np.ndarray | StepStress) -> tuple[str, str] | None:
    """Its name, and the pattern that converts it."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    words = set(re.findall("[a-z]+", spaced.lower()))
    if words & _CELSIUS:
        return None
    if words & _FAHRENHEIT:
        return "Fahrenheit", "({} - 32) / 1.8"
    degrees = np.asarray(values.values if isinstance(values, StepStress) else values, float)
    least, most = _USUAL_KELVINS
    if words & _KELVINS or (least <= degrees.min() and degrees.max() <= most):
        return "kelvins", "{} - 273.15"
    return None
