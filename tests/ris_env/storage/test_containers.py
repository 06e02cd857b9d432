"""Cell arrays and structs in both MATLAB formats, and plain HDF5."""

import shutil
import subprocess
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from ris_env import InputError, Scenario, limits
from ris_env.storage import containers
from ris_env.storage.catalogue import Catalogue

FROM_MATLAB = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"
VALUES = np.arange(120).reshape(2, 3, 4, 5) * (1 + 2j)
CELLS = np.empty((2, 3), object)
for place in np.ndindex(2, 3):
    CELLS[place] = VALUES[place]


def find(path, name):
    return Catalogue([path], "channels", 1).get(name)


def write_mat73(path, cells):
    """As MATLAB does it: a dataset of references into #refs#, and all axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        references = file.create_dataset("c", cells.T.shape, h5py.ref_dtype)
        references.attrs["MATLAB_class"] = np.bytes_("cell")
        for place in np.ndindex(cells.shape):
            pairs = np.rec.fromarrays([cells[place].T.real, cells[place].T.imag], names="real,imag")
            references[place[::-1]] = file.create_dataset(f"#refs#/{place}", data=pairs).ref
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture(params=["v6", "v7", "v7.3"])
def cell_file(request, tmp_path):
    if request.param == "v7.3":
        write_mat73(tmp_path / "a.mat", CELLS)
    else:
        scipy.io.savemat(tmp_path / "a.mat", {"c": CELLS}, do_compression=request.param == "v7")
    return tmp_path / "a.mat"


def test_cells_stack_and_count_as_in_matlab(cell_file):
    catalogue = Catalogue([cell_file], "channels", 1)
    for name, expected in (("c{4}", VALUES[1, 1]), ("c", VALUES), ("c{2}", VALUES[1, 0])):
        assert np.array_equal(catalogue.get(name).numbers(), expected)


def test_the_limits_hold_for_cells(cell_file, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BATCH_BYTES", 16 * 100)
    with pytest.raises(InputError, match="c declares 120 numbers, over the limit"):
        find(cell_file, "c").numbers()
    monkeypatch.setattr(containers, "MAX_MEMBERS", 5)
    with pytest.raises(InputError, match="declares 6 cells or fields, over the limit"):
        find(cell_file, "c")


@pytest.mark.skipif(not FROM_MATLAB.is_dir(), reason="SciPy was installed without its test data")
@pytest.mark.parametrize("release", ["6.1_SOL2", "7.4_GLNX86"])
def test_containers_that_matlab_wrote(release):
    def read(kind, member):
        return find(FROM_MATLAB / f"test{kind}_{release}.mat", f"test{kind}{member}").numbers()

    assert read("cell", "{4}").tolist() == [[1, 2, 3]]
    assert read("cellnest", "{2}{3}").ravel().tolist() == [4, 5]
    assert read("structarr", "(1).two").tolist() == [[2]]


def test_a_cell_that_holds_itself(tmp_path):
    write_mat73(tmp_path / "a.mat", CELLS)
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file["c"][1, 0] = file["c"].ref
    with pytest.raises(InputError, match=r"unlike members, as c\{3\}"):
        find(tmp_path / "a.mat", "c").numbers()


def test_plain_hdf5(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=1024) as file:
        file["run/H"] = VALUES
        file["pairs"] = np.rec.fromarrays([VALUES.real, VALUES.imag], names="Re,Im")
        file.create_dataset("huge", (70_000, 70_000), complex, compression="gzip")
    for name in ("H", "run.H", "/run/H", "pairs"):
        assert np.array_equal(find(tmp_path / "a.h5", name).numbers(), VALUES)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over the limit"):
            find(tmp_path / "a.h5", "huge").numbers()
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_the_class_of_a_v73_array_is_stored_as_matlab_stores_it(tmp_path):
    Scenario().sample(1).save(tmp_path / "a.mat", mat_version="7.3")
    with h5py.File(tmp_path / "a.mat") as file:
        text = file["direct"].attrs.get_id("MATLAB_class").get_type()
        assert (text.get_strpad(), text.get_size()) == (h5py.h5t.STR_NULLTERM, len("double"))


@pytest.mark.parametrize("version", ["5", "7.3"])
@pytest.mark.parametrize(
    "command",
    [
        ["matdump", "-d", "a.mat", "direct"],
        ["octave", "-qf", "--eval", "load a.mat; printf('%g ', real(direct))"],
    ],
    ids=lambda command: command[0],
)
def test_other_programs_read_what_we_write(command, version, tmp_path):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    channels = Scenario().sample(2)
    channels.save(tmp_path / "a.mat", mat_version=version)
    shown = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout.split()
    assert {f"{value:g}" for value in channels.direct.real.ravel()} <= set(shown)
