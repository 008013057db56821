"""scikit-learn's nested parameters, for the frozen settings of a copula or a term."""

from copy import deepcopy
from dataclasses import fields, replace
from typing import TYPE_CHECKING, ClassVar

from cpbart._utils.types import Arguments, Foreign


class HasParameters:
    """For a frozen dataclass."""

    if TYPE_CHECKING:
        __dataclass_fields__: ClassVar[Arguments]

    def get_params(self, deep: bool = True) -> Arguments:
        """The settings by name, as scikit-learn's searches ask for them."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __sklearn_clone__(self) -> Foreign:
        return deepcopy(self)


def with_nested(owner: Foreign, name: str, settings: Arguments) -> Foreign:
    """A copy of a frozen object with these settings changed."""
    if unknown := settings.keys() - owner.get_params().keys():
        raise ValueError(f"Invalid parameter {min(unknown)!r} for {name}={owner!r}.")
    return replace(owner, **settings)
