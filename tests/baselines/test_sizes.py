import tracemalloc

import gymnasium
import numpy as np
import pytest

import baselines
from ris_env import ENVIRONMENTS, InputError, Scenario

STATIC_IDS = [name for name, own in ENVIRONMENTS.items() if own["control"] in ("refine", "direct")]

LARGE = {"num_elements": 60_000, "num_antennas": 256, "bs_power_w": 100, "ris_power_w": 100}


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Scenario(num_elements=65537), "from 1 to 65536"),
        (lambda: Scenario(num_antennas=1025), "from 1 to 1024"),
        (lambda: Scenario(num_users=257), "from 1 to 256"),
        (lambda: Scenario(**LARGE, element_spacing=0.25), "set ris_correlation='none'"),
        (lambda: Scenario(**LARGE, ris_rows=2), "set ris_correlation='none'"),
        (
            lambda: Scenario(**LARGE, ris_correlation=np.broadcast_to(1.0, (60_000, 60_000))),
            "set ris_correlation='none'",
        ),
        (lambda: Scenario().sample(10**6), "draw it in parts"),
        (lambda: gymnasium.make_vec("ActiveRIS-v0", 10**7), "fewer copies"),
        (lambda: gymnasium.make("ActiveRIS-Direct-v0", **LARGE, num_users=16), "'features'"),
    ],
)
def test_limits_refuse_before_anything_is_allocated(attempt, message):
    def refused():
        with pytest.raises(InputError, match=message):
            attempt()

    assert peak_bytes(refused) < 10**7


def use_environment(env_id, scenario):
    env = gymnasium.make(env_id, scenario=scenario, num_slots=1, csi_model="conditional")
    env.reset(seed=0)
    env.step(np.full(env.action_space.shape, 0.5))


def use_solver(name, scenario):
    options = {"starts": 2, "max_iterations": 3} if "joint" in name else {}
    baselines.solve(name, scenario.sample(1).csi(), **options)


@pytest.mark.parametrize(
    "name", [*STATIC_IDS, "gradient", "joint", "gradient-power", "joint-power"]
)
def test_uncorrelated_elements_form_no_square_matrix(name):
    use = use_environment if name in STATIC_IDS else use_solver
    small = Scenario(num_antennas=2, num_users=2, ris_power_w=3.5)
    use(name, small)  # Loads the kernels.
    # Even a matrix of bytes would take three times as much.
    assert peak_bytes(lambda: use(name, small.replace(num_elements=8192))) < 8192**2 / 3
