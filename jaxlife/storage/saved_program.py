"""What is kept of a NumPyro model, and how its code is joined to that again."""

import pickle
from typing import Any

import numpy as np

from jaxlife.errors import DataError
from jaxlife.models.interface import Site
from jaxlife.models.numpyro.call import Call
from jaxlife.models.numpyro.integrated import (
    IntegratedModel,
    held_in,
    integrate_out,
    likelihood_model,
)
from jaxlife.models.numpyro.program import Program, ProgramLikelihood, ProgramModel
from jaxlife.numerics.derivatives import end_to_end
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import float64_scope, run_kernel
from jaxlife.storage.arguments import value_document, value_from


class ProgramWithoutCode(Program):
    """The sites of a result that was loaded without its model."""

    def __init__(self, outline: dict[str, Any]) -> None:
        self.outline, self.names, self.problem = outline, outline["names"], outline["problem"]
        self.sites = {name: Site(*site) for name, site in outline["sites"].items()}
        self.owners, self.integrated = outline["owners"], outline["integrated"]
        self.integral = outline.get("integral")
        self.likelihood = None  # type: ignore[assignment]


def require_code(program: Program, task: str) -> None:
    """Refuse what a result cannot do without its model."""
    if program.call is None:
        raise ValueError(
            f"{task} needs the model's code: save the result, and load it with "
            "jaxlife.load(path, model=your_model)"
        )


def outline_of(program: Program, point: Array, sampled: bool) -> dict[str, Any]:
    """The sites, and a sample of the model's arithmetic by which to know it again."""
    if isinstance(program, ProgramWithoutCode):
        return program.outline
    return {
        "names": program.names,
        "problem": program.problem,
        "sites": {name: tuple(site) for name, site in program.sites.items()},
        "owners": program.owners,
        "integrated": () if sampled else program.integrated,
        "sampled": sampled,
        "point": point,
        "signature": _signature_of(program, point, sampled),
    } | ({"integral": program.integral} if program.integral else {})


def _signature_of(program: Program, point: Array, sampled: bool) -> Floats:
    # A second point tells apart models that agree at a maximum, as all symmetric ones might.
    nearby = point + 1e-3 * np.cos(np.arange(len(point))) * np.minimum(np.abs(point), 1)
    return np.stack(
        [
            run_kernel(lambda *a: _signature(sampled, *a), program.likelihood, x)
            for x in (point, nearby)
        ]
    )


@cached_jit(static=1)
def _signature(sampled: bool, model: ProgramLikelihood, point: Array) -> Array:
    height = model.log_posterior(point) if sampled else model.log_likelihood(point)
    return end_to_end([height, *(value.sum() for value in model.site_values(point))])


def program_document(program: Program, point: Array, sampled: bool) -> object:
    """The outline, with the model's arguments if a file can hold them all."""
    outline = outline_of(program, point, sampled)
    if program.call is not None:
        try:
            outline["arguments"] = value_from(value_document(program.call[1:]))
        except ValueError:
            outline["arguments"] = None
    return value_document(outline)


def program_from(document: object, model: object) -> Program:
    """With the saved arguments, or with none if the model has them bound already."""
    outline = value_from(document)
    if model is None:
        return ProgramWithoutCode(outline)
    saved, errors = outline.get("arguments"), []
    for arguments in [saved] * bool(saved and any(saved)) + [((), {})]:
        try:
            return rejoined(outline, Call.of(model, *arguments))
        except Exception as error:
            errors.append(error)
    advice = "" if saved else " Its arguments could not be saved: bind them with functools.partial."
    raise DataError(f"this is not the model that was saved: {errors[0]}.{advice}") from errors[0]


def portable_call(program: Program) -> tuple[object, ...] | None:
    """The call's fields, unless pickle cannot find its function by name, as with a local one."""
    try:
        pickle.dumps(program.call)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return program.call and tuple(program.call)


def rejoined(outline: dict[str, Any], call: Call | None) -> Program:
    """The model of a call, once it has shown that it computes what was saved."""
    if call is None:
        return ProgramWithoutCode(outline)
    if outline["integrated"]:
        call = call._replace(model=integrate_out(call.model, *outline["integrated"]))
    with float64_scope():
        whole = ProgramModel(call)
        integral = outline.get("integral", {"quadrature": False, "held": None})
        program = whole if outline["sampled"] else likelihood_model(whole, integral["quadrature"])
        if isinstance(program, IntegratedModel):
            program = program.holding(*held_in(integral))
    shapes = [(name, site.shape) for name, site in program.sites.items()]
    if shapes != [(name, site[0]) for name, site in outline["sites"].items()]:
        raise DataError(f"it does not have the sites {', '.join(outline['names'])} as saved")
    found = _signature_of(program, outline["point"], outline["sampled"])
    if not np.allclose(found, outline["signature"], rtol=1e-9, atol=1e-7, equal_nan=True):
        raise DataError("its code or its data give other values than they did")
    return program
