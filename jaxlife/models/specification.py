"""What a user may ask to be fitted: a family, or a family whose life depends on covariates."""

from __future__ import annotations

import abc
from types import EllipsisType
from typing import Any, TypeAlias

from jaxlife.data.covariates import Covariates
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.base import Family
from jaxlife.formulas.formula import RandomEffect
from jaxlife.models.regression.equations import Equations
from jaxlife.runtime.arrays import Array


class CovariateSpecification(abc.ABC):
    """A family with formulas. ``choice.MODELS`` gives each kind its model."""

    family: Family
    #: That of any ``(1 | batch)``.
    effect: RandomEffect | None = None

    @property
    @abc.abstractmethod
    def __name__(self) -> str:
        """Its title, as a family has one."""

    @property
    @abc.abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The covariates that the formulas use."""

    @abc.abstractmethod
    def equations(
        self, covariates: Covariates | None, counted: Array | EllipsisType = ...
    ) -> Equations:
        """The formulas with the levels that occur in these rows."""

    @abc.abstractmethod
    def _settings(self) -> dict[str, object]:
        """All but the family, as the JSON values of a saved file."""

    @staticmethod
    @abc.abstractmethod
    def _from_settings(family: Family, settings: dict[str, Any]) -> CovariateSpecification:
        """The inverse of ``_settings``. It checks them as the constructor does."""

    def _for_data(self, data: Lifetimes) -> CovariateSpecification:
        """With any constants that its formulas take from the first data that they meet."""
        return self

    def with_family(self, family: Family) -> CovariateSpecification:
        """The same formulas, for a family with the same parameters."""
        return self if family is self.family else self._from_settings(family, self._settings())


Specification: TypeAlias = Family | CovariateSpecification


def settings_of(specification: CovariateSpecification) -> dict[str, object]:
    """All but its family, as plain values."""
    return specification._settings()


def from_settings(
    kind: type[CovariateSpecification], family: Family, settings: dict[str, Any]
) -> CovariateSpecification:
    """The inverse of ``settings_of``."""
    return kind._from_settings(family, settings)
