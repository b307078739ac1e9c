"""Test plans: how units are observed, and when a test stops."""

from jaxlife.plans.hybrid import Hybrid
from jaxlife.plans.inspection import Inspection
from jaxlife.plans.progressive import Progressive
from jaxlife.plans.random_censoring import RandomCensoring
from jaxlife.plans.type_i import TypeI
from jaxlife.plans.type_ii import Complete, TypeII

__all__ = ["Complete", "Hybrid", "Inspection", "Progressive", "RandomCensoring", "TypeI", "TypeII"]
