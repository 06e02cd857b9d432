"""The variables of MATLAB's v7.3 format: HDF5, with each array's axes reversed."""

from pathlib import Path

from ris_env.storage.hdf5_reader import hdf5_variables
from ris_env.storage.variable import Variable


def mat73_variables(path: Path) -> list[Variable]:
    """Every variable, with the fields of each struct in its place."""
    return hdf5_variables(path, order="F")
