import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from ris_env import InputError, Scenario
from ris_env.channel_loading import load_channels
from ris_env.splitting import split_channels

SAMPLES = Path(__file__).parents[1] / "samples"
PUBLIC = Path(__file__).parents[3] / "shared" / "data" / "zhou-wcl2020"
LINKS = ("direct", "bs_to_ris", "ris_to_user")
SMALL = Scenario(num_antennas=3, num_elements=5, num_users=2)
TRUTH = SMALL.sample(12)


def links(channels, change=lambda values: values):
    return {link: change(getattr(channels, link)) for link in LINKS}


def assert_same_links(loaded, expected, rtol=0.0):
    for link in LINKS:
        assert getattr(loaded, link).shape == expected[link].shape
        np.testing.assert_allclose(getattr(loaded, link), expected[link], rtol=rtol)


def assert_same(loaded, saved):
    assert_same_links(loaded, links(saved))
    assert (loaded.scenario, loaded.estimated) == (saved.scenario, saved.estimated)
    assert np.array_equal(loaded.user_positions, saved.user_positions)
    assert np.array_equal(loaded.drops, saved.drops)
    for name, values in vars(saved.statistics).items():
        assert np.array_equal(getattr(loaded.statistics, name), values)


def write_mat73(path, arrays):
    """As MATLAB does it: reversed axes, compressed, and pairs for complex numbers."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            stored = np.atleast_2d(values).T
            if np.iscomplexobj(values):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(name.replace(".", "/"), data=stored, compression="gzip")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_npz(path, arrays):
    with open(path, "wb") as file:
        np.savez_compressed(file, **arrays)


WRITERS = {
    "npz": write_npz,
    "v6": scipy.io.savemat,
    "v7": lambda path, arrays: scipy.io.savemat(path, arrays, do_compression=True),
    "v7.3": write_mat73,
}


@pytest.fixture(params=WRITERS)
def store(request, tmp_path):
    def write(arrays, stem="data"):
        path = tmp_path / (f"{stem}.NPZ" if request.param == "npz" else f"{stem}.MAT")
        WRITERS[request.param](str(path), arrays)
        return path

    return write


@pytest.fixture
def npz(tmp_path):
    def write(arrays):
        write_npz(tmp_path / "data.npz", arrays)
        return tmp_path / "data.npz"

    return write


@pytest.mark.parametrize(
    "sizes", [(3, 5, 2, 4), (4, 4, 4, 4), (3, 5, 1, 4), (1, 1, 1, 1), (3, 5, 2, 1)]
)
@pytest.mark.parametrize(
    ("names", "version"),
    [(["a.npz"], "5"), (["a.mat"], "5"), (["a.MAT"], "7.3"), (["a.mat", "b.npz", "c.mat"], "7.3")],
)
def test_saved_channels_load_back_whole(sizes, names, version, tmp_path):
    antennas, elements, users, count = sizes
    saved = Scenario(
        num_antennas=antennas, num_elements=elements, num_users=users, ris_correlation=0.5j
    ).sample(count)
    paths = [tmp_path / name for name in names]
    saved.save(paths, mat_version=version)
    assert_same(load_channels(paths[::-1]), saved)


@pytest.mark.parametrize("name", ["channels-v1.npz", "channels-v1.mat", "channels-v1-hdf5.mat"])
def test_opens_saved_samples(name):
    loaded = load_channels(SAMPLES / name)
    with np.load(SAMPLES / "channels-v1.npz") as expected:
        assert_same_links(loaded, expected)
        assert np.array_equal(loaded.statistics.ris_to_user_mean, expected["ris_to_user_mean"])
    assert loaded.scenario == SMALL.replace(max_gain_db=30)


def test_single_precision_and_real_values(store):
    single = store(links(TRUTH, lambda values: values.astype(np.complex64)))
    assert_same_links(load_channels(single), links(TRUTH), rtol=1e-6)
    assert_same_links(load_channels(store(links(TRUTH, np.real))), links(TRUTH, np.real))


@pytest.mark.parametrize(("users", "count"), [(2, 12), (2, 1), (1, 12), (1, 1)])
def test_axes_in_another_order_or_dropped(users, count, store):
    truth = SMALL.replace(num_users=users).sample(count)
    loaded = load_channels(store(links(truth, lambda values: values.T.squeeze())))
    assert_same_links(loaded, links(truth))
    assert loaded.scenario == truth.scenario


def test_a_file_per_link_with_one_name_and_conjugated_rows(store):
    stored = (TRUTH.direct.conj(), TRUTH.bs_to_ris, TRUTH.ris_to_user.conj())
    paths = [store({"H": values}, stem) for values, stem in zip(stored, "abc", strict=True)]
    names = {"direct": "a:H", "bs_to_ris": paths[1].name, "ris_to_user": f"{paths[2]}:h"}
    loaded = load_channels(paths, **names, conjugated="direct, ris_to_user")
    assert_same_links(loaded, links(TRUTH))
    with pytest.raises(InputError, match=r"'H' could mean a\..*:H or b\."):
        load_channels(paths, direct="H")


def test_inside_a_struct(tmp_path):
    nested = {"run": {"note": "x", "none": [], "links": links(TRUTH), "seed": 3}}
    scipy.io.savemat(tmp_path / "v6.mat", nested)
    scipy.io.savemat(tmp_path / "v7.mat", nested, do_compression=True)
    write_mat73(tmp_path / "v73.mat", {f"run.links.{k}": v for k, v in links(TRUTH).items()})
    for path in tmp_path.iterdir():
        assert_same_links(load_channels(path, direct="run.links.direct"), links(TRUTH))


@pytest.mark.parametrize("count", [1, 12])
def test_ambiguous_axes_name_an_option_that_settles_them(count, npz):
    truth = SMALL.replace(num_users=3).sample(count)
    path = npz(links(truth, np.squeeze))
    with pytest.raises(InputError, match="ambiguous") as error:
        load_channels(path)
    first, second = re.findall(r"direct_axes=(\w+)", str(error.value))
    assert_same_links(load_channels(path, direct_axes=first), links(truth))
    assert np.array_equal(load_channels(path, direct_axes=second).direct, truth.direct.mT)


def test_a_static_link_must_be_stated(npz):
    path = npz(links(TRUTH) | {"bs_to_ris": TRUTH.bs_to_ris[0]})
    with pytest.raises(InputError, match="do not match"):
        load_channels(path)
    loaded = load_channels(path, bs_to_ris_axes="MN")
    assert np.array_equal(loaded.bs_to_ris[7], TRUTH.bs_to_ris[0])
    np.testing.assert_allclose(
        loaded.csi("conditional").ris_to_user_power, loaded.csi("perfect").ris_to_user_power, 1e-6
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"direct": TRUTH.direct * [1, np.nan, 1]}, {}, r"direct holds NaN.*\[0, 0, 1\]"),
        ({"direct": TRUTH.direct[:11]}, {}, r"do not match.*\[11, 2, 3\].*\[12, 5, 3\]"),
        ({"direct": np.zeros((0, 2, 3))}, {}, "is empty"),
        ({"direct": np.ones((2, 6, 2, 3))}, {}, "three axes"),
        ({}, {"direct": "Hd"}, r"no variable 'Hd'.*found .*:bs_to_ris \[12, 5, 3\]"),
        ({}, {"direct": "bs_to_ris"}, "three different"),
        ({}, {"direct_axes": "BNK"}, "do not match in the stated"),
        ({}, {"direct_axes": "BMK"}, "letters BKN"),
        ({}, {"conjugated": "drect"}, "did you mean 'direct'"),
        ({}, {"direct_axis": "BKN"}, "did you mean 'direct_axes'"),
        ({}, {"drops": 5}, "does not divide"),
        ({"drop": [1, 2]}, {"drops": "drop"}, "12 labels"),
        ({}, {"statistics": "file"}, "no variable 'bs_to_ris_mean'"),
        ({"bs_to_ris_mean": np.ones(7)}, {}, "must have shape"),
        ({}, {"drops": 2, "statistics": "estimate"}, "too few samples.*'perfect'"),
    ],
)
def test_bad_input(change, options, message, npz):
    with pytest.raises(InputError, match=message):
        load_channels(npz(links(TRUTH) | change), **options)


def test_fields_apply_together_with_the_sizes(npz):
    large = Scenario(num_antennas=16, num_elements=5, num_users=2, bs_power_w=5)
    path = npz(links(large.sample(3)))
    with pytest.raises(InputError, match=r"bs_power_w=2\.6 .*the data has N=16"):
        load_channels(path)
    assert load_channels(path, bs_power_w=5).scenario == large
    assert load_channels(path, scenario=Scenario(bs_power_w=5)).scenario == large
    few = {"bs_power_w": 5, "ris_power_w": 0.005, "user_weights": (1, 2)}
    assert load_channels(path, **few).scenario == large.replace(**few)


def test_too_few_samples_leave_the_perfect_model(npz):
    loaded = load_channels(npz(links(TRUTH[:9])))
    assert np.array_equal(loaded.csi("perfect").incident_mean, TRUTH.bs_to_ris[:9])
    with pytest.raises(InputError, match=r"too few samples.*'perfect'"):
        loaded.csi("prior")


def test_given_statistics_follow_their_links(store):
    known = TRUTH.statistics
    arrays = links(TRUTH, np.transpose) | {
        "ris_to_user": TRUTH.ris_to_user.T.conj(),
        "bs_to_ris_mean": known.bs_to_ris_mean[0].T,
        "bs_to_ris_variance": known.bs_to_ris_variance[0],
        "ris_to_user_mean": known.ris_to_user_mean.T.conj(),
        "ris_to_user_variance": known.ris_to_user_variance.T,
    }
    from_file = load_channels(store(arrays), conjugated="ris_to_user")
    from_object = load_channels(store(links(TRUTH)), statistics=known)
    for loaded in (from_file, from_object):
        for name, values in vars(known).items():
            assert np.array_equal(getattr(loaded.statistics, name), values)


def in_drops(count, each):
    scenarios = [SMALL.replace(user_positions=[(90 + 9 * i, 0), (99, -i)]) for i in range(count)]
    return type(TRUTH).concatenate([one.sample(each, seed) for seed, one in enumerate(scenarios)])


def test_estimates_approach_each_drops_statistics(npz):
    order = np.random.default_rng(0).permutation(1200)
    truth = in_drops(2, 600)
    shuffled = links(truth[order]) | {"place": 7.0 * (order // 600)}
    by_count = load_channels(npz(links(truth)), drops=2).statistics
    by_label = load_channels(npz(shuffled), drops="place").statistics
    for name, values in vars(truth.statistics).items():
        np.testing.assert_allclose(getattr(by_count, name), values, rtol=0.06)
        np.testing.assert_allclose(getattr(by_label, name), getattr(by_count, name)[order])


@pytest.mark.parametrize(
    ("drops", "lengths"), [(1, [14, 3, 3]), (2, [28, 6, 6]), (4, [40, 20, 20])]
)
def test_split_keeps_held_out_samples_from_training(drops, lengths, npz, tmp_path):
    truth = in_drops(drops, 20)
    parts = split_channels(load_channels(npz(links(truth)), drops=drops))
    assert [len(part) for part in parts] == lengths
    assert len({value for part in parts for value in part.direct[:, 0, 0]}) == len(truth)
    assert set(parts[0].drops).isdisjoint(parts[2].drops) == (drops >= 3)

    held_out = ~np.isin(truth.direct[:, 0, 0], parts[0].direct)[:, None, None]
    altered = links(truth, lambda values: np.where(held_out, 5 * values, values))
    assert_same(split_channels(load_channels(npz(altered), drops=drops))[0], parts[0])
    parts[2].save(tmp_path / "test.mat")
    assert_same(load_channels(tmp_path / "test.mat"), parts[2])


def test_split_keeps_given_statistics_and_needs_three_channels():
    assert_same(split_channels(TRUTH)[2], TRUTH[10:])
    with pytest.raises(InputError, match="only 2"):
        split_channels(TRUTH[:2])


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public channel files are not here")
def test_public_files_load_as_they_are():
    names = dict(zip(LINKS, ("H_BU_ALL", "H_BI_ALL", "H_IU_ALL"), strict=True))
    loaded = load_channels(sorted(PUBLIC.glob("*.mat")), **names, drops=4)
    expected = {k: scipy.io.loadmat(PUBLIC / f"{v}.mat")[v].T for k, v in names.items()}
    assert_same_links(loaded, expected | {"bs_to_ris": expected["bs_to_ris"].mT})
