"""What training knows of one way to act: a module for each, named after the control.

A module has `recipe(algorithm, policy)`, which returns a `Recipe`, or None for the general one.
It may have `SHARED`, the path of each algorithm's policy whose weights serve any size.
"""

import importlib
import importlib.util
from typing import Any


def part_of(control: str, name: str) -> Any:
    """`recipe` or `SHARED` of a control; None if it has none."""
    module = f"{__name__}.{control}"
    if not control.isidentifier() or importlib.util.find_spec(module) is None:
        return None
    return getattr(importlib.import_module(module), name, None)
