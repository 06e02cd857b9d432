import argparse
import collections
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch

from ris_env import InputError
from ris_env.storage.catalogue import Catalogue

TENSOR = torch.complex(torch.arange(24.0), torch.arange(24.0).cos()).reshape(2, 3, 4)


def catalogue(content, path, **options):
    torch.save(content, path, **options)
    return Catalogue([path], "channels", 1)


@pytest.mark.parametrize("protocol", [2, 4])
def test_views_and_types_read_as_torch_shows_them(protocol, tmp_path):
    tensors = {
        "plain": TENSOR,
        "double": TENSOR.to(torch.complex128),
        "conjugate": TENSOR.conj(),
        "hermitian": TENSOR.mH,
        "negated": TENSOR.clone().conj().imag,
        "sliced": TENSOR[1:, ::2, 1:],
        "expanded": TENSOR[:1].expand(5, 3, 4),
        "pairs": torch.view_as_real(TENSOR.clone()),
        "half": TENSOR.imag.half(),
        "bfloat": TENSOR.imag.bfloat16(),
        "parameter": torch.nn.Parameter(TENSOR),
        "scalar": torch.tensor(3),
    }
    found = catalogue(collections.OrderedDict(tensors), tmp_path / "a.pt", pickle_protocol=protocol)
    for name, tensor in tensors.items():
        assert found.get(name).numbers().tolist() == tensor.tolist(), name


def test_containers(tmp_path):
    content = {"run": {"H": TENSOR, 7: TENSOR[0]}, "draws": [{"h": x} for x in TENSOR]}
    content |= {"links": (TENSOR, TENSOR[0]), "args": argparse.Namespace(lr=1), "seen": {1, 2}}
    found = catalogue(content, tmp_path / "a.pt")
    names = {"H": TENSOR, "run.7": TENSOR[0], "draws.h": TENSOR, "links[1]": TENSOR[0]}
    for name, tensor in names.items():
        assert np.array_equal(found.get(name).numbers(), tensor.numpy()), name
    assert np.array_equal(catalogue(TENSOR, tmp_path / "b.pt").get("b").numbers(), TENSOR.numpy())


class LeavesAMark:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_no_code_runs(tmp_path):
    content = {"direct": LeavesAMark(tmp_path / "mark"), "H": TENSOR}
    found = catalogue(content, tmp_path / "a.pt")
    assert found.get("H").numbers().shape == (2, 3, 4)
    with pytest.raises(InputError, match="only pickle could read"):
        found.get("direct").numbers()
    with pytest.raises(InputError, match="a pickle, which could run code"):
        catalogue(content, tmp_path / "b.pt", _use_new_zipfile_serialization=False)
    assert not (tmp_path / "mark").exists()


def test_a_huge_view_is_refused_before_allocation(tmp_path):
    found = catalogue({"H": torch.ones(1).expand(70_000, 70_000)}, tmp_path / "a.pt")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over the limit"):
            found.get("H").numbers()
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_a_storage_that_is_too_short_is_not_read_past_its_end(tmp_path):
    torch.save({"H": TENSOR}, tmp_path / "a.pt")
    with zipfile.ZipFile(tmp_path / "a.pt") as old, zipfile.ZipFile(tmp_path / "b.pt", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name)[: -1 if name.endswith("data/0") else None])
    with pytest.raises(InputError, match="less data than its shape needs"):
        Catalogue([tmp_path / "b.pt"], "channels", 1).get("H").numbers()
