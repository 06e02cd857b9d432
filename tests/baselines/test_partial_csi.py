"""Nothing but the realised figures may depend on what the BS does not know."""

import dataclasses
import gc
import weakref

import gymnasium
import numpy as np
import pytest

import baselines
from ris_env import ENVIRONMENTS, Scenario

STATIC_IDS = [name for name, own in ENVIRONMENTS.items() if own["control"] in ("refine", "direct")]

MODELS = ["prior", "los", "conditional"]


def two_truths(factors=(-4, -0.5, 0.25, 2)):
    """An element's two links trade a factor. Powers of 2 leave even the rounding alone."""
    first = Scenario(num_elements=8, max_gain_db=65, bs_correlation=0.4j).sample(2)
    factor = np.random.default_rng(0).choice(factors, (2, 8))
    second = dataclasses.replace(
        first,
        bs_to_ris=first.bs_to_ris * factor[..., None],
        ris_to_user=first.ris_to_user / factor.conj()[:, None],
    )
    return first, second


@pytest.mark.parametrize("model", MODELS)
def test_any_complex_factor_gives_the_same_csi_and_the_same_random_design(model):
    first, second = (truth.csi(model) for truth in two_truths((0.3 + 1.1j, -2.7j, -0.1 + 0.2j)))
    for name, values in vars(first).items():
        if isinstance(values, np.ndarray):
            np.testing.assert_allclose(getattr(second, name), values, rtol=1e-9, err_msg=name)
    np.testing.assert_allclose(*(baselines.solve("random", c).objective for c in (first, second)))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("env_id", STATIC_IDS)
def test_observations_and_rewards(env_id, model):
    def play(channels):
        env = gymnasium.make_vec(
            env_id, 2, scenario=channels.scenario, csi_model=model, observation="csi"
        )
        record, rng = [env.reset(seed=0, options={"channels": channels})], np.random.default_rng(0)
        for _ in range(env.settings.num_slots):
            record.append(env.step(rng.uniform(-1, 1, env.action_space.shape)))
        info = record[-1][-1]
        return record, np.array([info.pop("realised_sum_rate"), info.pop("realised_ris_power_w")])

    (first, first_truth), (second, second_truth) = map(play, two_truths())
    np.testing.assert_equal(first, second)
    assert (first_truth != second_truth).all()


@pytest.mark.parametrize("model", [*MODELS, "perfect"])
@pytest.mark.parametrize(
    "name", ["random", "gradient", "mm", "joint", "random-power", "gradient-power", "joint-power"]
)
def test_solvers(name, model):
    first, second = (baselines.solve(name, truth.csi(model)).design for truth in two_truths())
    same = np.array_equal(first.precoder, second.precoder)
    assert (same and np.array_equal(first.reflection, second.reflection)) == (model != "perfect")


@pytest.mark.parametrize("model", MODELS)
def test_a_partial_csi_keeps_no_part_of_the_truth_alive(model):
    channels = Scenario().sample(2)
    links = channels.bs_to_ris, channels.ris_to_user
    watched = [weakref.ref(link if link.base is None else link.base) for link in links]
    csi = channels.csi(model)
    del channels, links
    gc.collect()
    assert csi.model == model
    assert [reference() for reference in watched] == [None, None]
