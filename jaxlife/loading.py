"""Reading back a saved result."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import cast

from jaxlife.bayes.family_posterior import Posterior
from jaxlife.bayes.program_posterior import ModelPosterior
from jaxlife.errors import DataError
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.program_fit import ModelFit
from jaxlife.models.choice import Specification, is_specification
from jaxlife.plans.base import Plan
from jaxlife.runtime.progress import announced
from jaxlife.storage.arguments import value_from
from jaxlife.storage.documents import reporting_damage, unseal
from jaxlife.storage.saved_fit import fit_fields
from jaxlife.storage.saved_posterior import model_groups, posterior_content, posterior_fields
from jaxlife.storage.saved_program import program_from
from jaxlife.storage.saved_study import study_from
from jaxlife.studies.comparison import EstimatorComparison
from jaxlife.studies.designs import DesignComparison
from jaxlife.studies.result import Study


@announced("loading")
def load(
    path: str | os.PathLike[str],
    family: Specification | Sequence[Specification] | Callable[..., object] | None = None,
    *,
    model: Specification | Callable[..., object] | None = None,
    plan: type[Plan] | Sequence[type[Plan]] | None = None,
) -> Fit | Posterior | ModelFit | ModelPosterior | Study | EstimatorComparison | DesignComparison:
    """The fit, posterior, study or comparison that ``save`` wrote. No file holds code.

    Args:
        path: The file.
        family: The class of your own family, if it holds one. A study may need a list of them.
        model: The NumPyro model, if it holds the fit or the posterior of one.
        plan: The class of a study's plan, if that is your own, or a list of them.

    Returns:
        The result, of the kind that was saved.

    Raises:
        DataError: If the file is damaged, was edited, or is from a later release.

    Examples:
        >>> import tempfile
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/fans.json")
        ...     again = jl.load(f"{folder}/fans.json")
        >>> again.params == fit.params
        True
    """
    source, code = Path(path).expanduser(), family if model is None else model
    with source.open("rb") as file:
        sampled = file.read(4) == b"\x89HDF"
    with reporting_damage(path):
        content = (
            posterior_content(source) if sampled else unseal("fit", source.read_bytes(), "study")
        )
        if "study" in content:
            return cast(
                Study | EstimatorComparison | DesignComparison, study_from(content, code, plan)
            )
        if "program" in content:
            program = program_from(content["program"], code)
            if sampled:
                return ModelPosterior.restored(program, model_groups(source, content))
            return ModelFit.restored(program, value_from(content["numbers"]))
        if code is not None and not is_specification(code):
            raise DataError("it holds a family or a regression, and no NumPyro model")
        if sampled:
            return Posterior(**posterior_fields(source, content, code))
        return Fit(**fit_fields(content, code))
