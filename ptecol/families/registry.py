"""The families that ptecol knows: its own, those of installed packages, and any registered."""

import functools
import importlib
import pkgutil
import warnings

from ptecol.core.errors import ModelError
from ptecol.families.family import Family

ENTRY_POINTS = "ptecol.families"


class Registry(dict[str, Family]):
    """By name. A name that a saved fit gives is only ever looked up here, and never imported."""

    def __missing__(self, name: str) -> Family:
        register_installed()
        if name not in self:
            raise KeyError(name)
        return self[name]


FAMILIES = Registry()


def register_family(family: Family) -> Family:
    """Make a family known, so that its fits can be summarised, saved, loaded and reported.

    The ``ptecol`` command finds the families of installed packages by their entry points, in the
    group ``ptecol.families``. So does `load`. Those need not be registered by hand.

    Parameters
    ----------
    family : Family
        It replaces an earlier one of the same name, unless that is one of ptecol's own.

    Returns
    -------
    Family
        The same.

    Examples
    --------
    >>> parts = {"build": "my_package:closed", "results": "my_package:Closed"}
    >>> family = ptecol.Family(name="closed", about="size", survey="histories", **parts)
    >>> ptecol.register_family(family)  # doctest: +SKIP
    """
    if not isinstance(family, Family):
        raise ModelError(f"Expected a ptecol.Family, but got {type(family).__name__}.")
    if family.name in _BUILT_IN:
        raise ModelError(f"ptecol has a family named {family.name!r} already. Choose another name.")
    FAMILIES[family.name] = family
    return family


@functools.cache
def register_installed() -> None:
    """Register the `Family` that each entry point names. A broken package does not stop ptecol."""
    from importlib.metadata import entry_points  # Slow to import, and seldom needed.

    for entry in entry_points(group=ENTRY_POINTS):
        try:
            register_family(entry.load())
        except Exception as error:
            warnings.warn(f"The family {entry.value} could not be loaded: {error}", stacklevel=2)


def in_order() -> list[Family]:
    return sorted(FAMILIES.values(), key=lambda family: (family.order, family.name))


def _built_in() -> dict[str, Family]:
    """The `FAMILY` in the ``family.py`` of each folder of `ptecol.models`."""
    folders = pkgutil.iter_modules(importlib.import_module("ptecol.models").__path__)
    found = [importlib.import_module(f"ptecol.models.{x.name}.family").FAMILY for x in folders]
    return {family.name: family for family in sorted(found, key=lambda family: family.order)}


_BUILT_IN = _built_in()
FAMILIES.update(_BUILT_IN)
