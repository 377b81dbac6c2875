"""What a package shows of itself: only public names, some imported when first used."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from importlib import import_module


def public_dir(package: str) -> Callable[[], list[str]]:
    """Return a module's ``__dir__``, which lists its ``__all__`` and names like ``__doc__``.

    A door also holds what it offers to the other packages. Tab completion and ``help``
    would present those names to users as if they were public.
    """
    members = vars(sys.modules[package])
    return lambda: [*members["__all__"], *(name for name in members if name.startswith("__"))]


def on_demand(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """Return a package's ``__getattr__`` and ``__dir__``, given the module of each name.

    A name is imported when it is first used, so that importing the package is quick.
    """
    members = vars(sys.modules[package])

    def get(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        home = import_module(homes[name], package)
        members[name] = home if homes[name] == f".{name}" else getattr(home, name)
        return members[name]

    return get, public_dir(package)
