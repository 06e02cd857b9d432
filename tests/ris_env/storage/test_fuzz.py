"""Damaged files give numbers or an InputError, and nothing else. FUZZ_CASES lengthens the run."""

import contextlib
import faulthandler
import io
import os
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import torch

from ris_env import InputError
from ris_env.storage.catalogue import Catalogue

CASES = int(os.environ.get("FUZZ_CASES", 300))
VALUES = np.arange(1, 13).reshape(2, 2, 3) * (1e-5 + 2e-6j)


def mat(compressed):
    cells = np.empty((1, 2), object)
    cells[0, 0], cells[0, 1] = VALUES
    structs = np.array([(VALUES[0], "a"), (VALUES[1], "b")], [("h", "O"), ("name", "O")])
    content = {"c": cells, "s": {"inner": structs, "x": 1}}
    return lambda file: scipy.io.savemat(file, content, do_compression=compressed)


def hdf5(file):
    with h5py.File(file, "w") as opened:
        opened["run/H"] = VALUES


def tensors(file):
    tensor = torch.tensor(VALUES)
    torch.save({"a": tensor.conj(), "b": [tensor[0], tensor[1]], "c": {"d": tensor.abs()}}, file)


WRITERS = {
    "mat": mat(False),
    "compressed mat": mat(True),
    "npz": lambda file: np.savez_compressed(file, H=VALUES),
    "npy": lambda file: np.save(file, VALUES),
    "pt": tensors,
    "csv": lambda file: np.savetxt(file, VALUES[0], "%.2g", ",", header="a,b,c", comments=""),
    "txt": lambda file: np.savetxt(file, VALUES[0].real),
    "h5": hdf5,
}


def sample(kind):
    WRITERS[kind](file := io.BytesIO())
    return file.getvalue()


def mutated(data, generator):
    data = bytearray(data)
    for _ in range(generator.integers(1, 4)):
        at, other = generator.integers(len(data) + 1, size=2)
        edits = (
            (1, generator.bytes(1)),
            (1, bytes([generator.integers(20)])),
            (4, b"\xff\xff\xff" + generator.bytes(1)),
            (generator.integers(9), b""),
            (0, data[other : other + 8]),
        )
        length, replacement = edits[generator.integers(len(edits))]
        data[at : at + length] = replacement
    return bytes(data)


def with_mutated_pickle(data, generator):
    """The checksum would hide nearly all damage from the code that reads the pickle."""
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            member = old.read(name)
            new.writestr(name, mutated(member, generator) if name.endswith(".pkl") else member)
    return file.getvalue()


def read_all(path):
    found = Catalogue([path], "channels", 1).variables
    return [one.numbers() for one in found if one.holds == "numbers"]


# The HDF5 library parses its own format, so only our readers are given arbitrary bytes.
@pytest.mark.parametrize("kind", [*(kind for kind in WRITERS if kind != "h5"), "pickle"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::SyntaxWarning")
def test_no_crash_and_no_hang(kind, tmp_path):
    change = with_mutated_pickle if kind == "pickle" else mutated
    data, generator = sample(kind.replace("pickle", "pt")), np.random.default_rng(0)
    path, opened = tmp_path / "a", 0
    faulthandler.dump_traceback_later(60 + CASES / 10, exit=True)
    try:
        for _ in range(CASES):
            path.write_bytes(change(data, generator))
            with contextlib.suppress(InputError):
                assert all(np.isfinite(values).all() for values in read_all(path))
                opened += 1
    finally:
        faulthandler.cancel_dump_traceback_later()
    assert opened < CASES


@pytest.mark.parametrize("kind", ["mat", "compressed mat", "pt", "h5"])
def test_a_cut_off_file_says_so(kind, tmp_path):
    data = sample(kind)
    (tmp_path / "a").write_bytes(data)
    assert read_all(tmp_path / "a")
    for length in (0, 1, 5, 100, len(data) // 2 | 1, len(data) - 9):
        (tmp_path / "a").write_bytes(data[:length])
        with pytest.raises(InputError, match="a: the file is cut off"):
            read_all(tmp_path / "a")
