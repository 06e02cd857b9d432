"""The variables of MATLAB's v7.3 format: HDF5, with each array's axes reversed."""

import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ris_env.storage import variable
from ris_env.storage.variable import Variable

_CLASSES = {"char": variable.TEXT, "cell": variable.CELL_ARRAY, "logical": "logical values"}


def mat73_variables(path: Path) -> list[Variable]:
    """Every variable, with the fields of each struct in its place."""
    with h5py.File(path, "r", locking=False) as file:
        return list(_group(path, file, (), set()))


def _group(path: Path, group: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[Variable]:
    seen.add(group.id)
    for key in group:
        # MATLAB keeps its own data under #refs# and #subsystem#, and links to no other file.
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        node, name = group[key], ".".join((*names, key))
        if isinstance(node, h5py.Dataset):
            shape = (0, 0) if node.attrs.get("MATLAB_empty") else (node.shape or ())[::-1]
            fetch = functools.partial(_fetch, path, node.name)
            yield Variable(path, name, shape, _holds(node), fetch)
        elif "MATLAB_sparse" in node.attrs:
            yield Variable(path, name, (), variable.SPARSE)
        elif node.id not in seen and len(names) < variable.MAX_STRUCT_DEPTH:
            yield from _group(path, node, (*names, key), seen)


def _holds(dataset: Any) -> str:
    category = dataset.attrs.get("MATLAB_class", "")
    category = category.decode() if isinstance(category, bytes) else str(category)
    dtype = dataset.dtype
    if dataset.external or dataset.is_virtual:
        return "a pointer to another file"
    if category in _CLASSES:
        return _CLASSES[category]
    if "MATLAB_object_decode" in dataset.attrs:
        return variable.OBJECT
    if dtype.hasobject:
        return variable.STRUCT_ARRAY
    is_pair = dtype.names == ("real", "imag") and all(dtype[i].kind in "iuf" for i in (0, 1))
    return variable.NUMBERS if is_pair or dtype.kind in "iufc" else f"values of type {dtype}"


def _fetch(path: Path, name: str) -> NDArray[Any]:
    with h5py.File(path, "r", locking=False) as file:
        dataset = file[name]
        variable.check_size(f"a block of {name} declares", math.prod(dataset.chunks or ()))
        stored = np.asarray(dataset[()]).T
    if stored.dtype.names is None:
        return stored
    values = stored["real"].astype(complex)
    values.imag = stored["imag"]
    return values
