import pytest

from agents.wide import KEPT_BACK, wide_scenarios
from ris_env import InputError, Scenario


def test_a_longer_list_only_adds_and_the_streams_and_seeds_share_nothing():
    drawn = wide_scenarios(40)
    assert drawn[:10] == wide_scenarios(10)
    others = wide_scenarios(40, stream="validation") + wide_scenarios(40, seed=1)
    assert len({*drawn, *others}) == 120
    with pytest.raises(InputError, match="stream"):
        wide_scenarios(4, stream="test")


def test_the_range_holds_every_kind_of_system_and_none_that_is_kept_back():
    drawn = wide_scenarios(256)
    kinds = [
        lambda one: one.num_users > one.num_antennas,
        lambda one: one.bs_transmit_dbm < 10,
        lambda one: one.surface == "passive",
        lambda one: one.rician_factor == 0,
        lambda one: one.phase_bits is not None,
        lambda one: one.element == "varactor",
        lambda one: one.csi_error_db is not None,
    ]
    assert all(20 < sum(map(is_kind, drawn)) < 128 for is_kind in kinds)
    kept = {Scenario(**fields) for group in KEPT_BACK.values() for fields in group.values()}
    assert not kept & set(drawn)
