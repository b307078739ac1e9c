"""The base of all our NumPyro distributions."""

import abc
import functools
from typing import TYPE_CHECKING

from numpyro.distributions import Distribution

from jaxlife.runtime.unstable import validates_by_default

if TYPE_CHECKING:
    FamilyType = type
else:

    class FamilyType(type(Distribution), abc.ABCMeta):
        """NumPyro's own metaclass would refuse a user's base class that is an ``abc.ABC``."""

        # No class is registered as a virtual family, and the plain checks are far quicker.
        __instancecheck__ = type.__instancecheck__
        __subclasscheck__ = type.__subclasscheck__


class StablePytree(Distribution, metaclass=FamilyType):
    """A distribution whose leaves come in the same order in every process.

    NumPyro collects them in a set, which would defeat a compilation cache on disk.
    """

    if not validates_by_default(Distribution):
        # Older NumPyro checks nothing by default, and would take a negative scale.
        _validate_args = True

    @classmethod
    @functools.cache
    def gather_pytree_data_fields(cls) -> tuple[str, ...]:
        return tuple(sorted(super().gather_pytree_data_fields()))

    @classmethod
    @functools.cache
    def gather_pytree_aux_fields(cls) -> tuple[str, ...]:
        return tuple(sorted(super().gather_pytree_aux_fields()))
