"""Lifetimes built from other lifetimes. Each class's ``of`` makes a family that can be fitted.

The pickles of version 0.2.0 name the classes by this path.
"""

from jaxlife.distributions.combinators.competing_risks import CompetingRisks, SomeModes
from jaxlife.distributions.combinators.limited_failure import LimitedFailure
from jaxlife.distributions.combinators.mixture import Mixture

__all__ = ["CompetingRisks", "LimitedFailure", "Mixture", "SomeModes"]
