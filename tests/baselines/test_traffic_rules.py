import gymnasium as gym
import numpy as np
import pytest

from baselines.traffic import RULES, MaxWeight
from ris_env import InputError
from ris_env.envs.traffic import layout

ID = "ActiveRIS-Traffic-v0"


def dropped(name, count=12, **options):
    env = gym.make_vec(ID, count, **options)
    observation, rule = env.reset(seed=5)[0], RULES[name](env.episodes)
    for _ in range(env.settings.num_slots):
        actions = rule.predict(observation)[0]
        assert actions in env.action_space
        observation, *_, info = env.step(actions)
    return info["dropped_share"].mean()


@pytest.mark.parametrize("action", ["continuous", "discrete"])
def test_rules_that_save_charge_drop_far_less_than_the_oracle_of_each_block(action):
    myopic, *others = (dropped(name, action=action) for name in RULES)
    assert max(others) < 0.67 * myopic


def test_max_weight_takes_the_best_power_of_its_model():
    env = gym.make(ID).unwrapped
    generator, rule = np.random.default_rng(0), MaxWeight(env.episodes)
    seen = {"queued": generator.exponential(15, (300, 2)), "charge": generator.random(300)}
    chosen = layout.budget_share(rule.decide(seen)[1])

    price, knee, margin = np.exp(list(rule.parameters.values()))
    shares = layout.budget_share(np.linspace(-0.501, 1, 1502))
    draws = (shares + env.scenario.ris_circuit_w / env.scenario.ris_budget_w) * (shares > 0)
    gains = np.outer(seen["queued"].sum(axis=1), np.log1p(shares / knee))
    best = shares[(gains - np.outer(price * (1 - seen["charge"] + margin), draws)).argmax(axis=1)]
    assert 0.1 < (best > 0).mean() < 0.9
    np.testing.assert_allclose(chosen, best, rtol=0.01)


@pytest.mark.parametrize("name", RULES)
def test_on_mains_power_every_rule_takes_the_whole_budget(name):
    env = gym.make(ID, battery=None).unwrapped
    action = RULES[name](env.episodes).predict(env.reset(seed=0)[0])[0]
    assert action in env.action_space
    assert action[-1] == 1


def test_an_unknown_parameter_is_refused():
    with pytest.raises(InputError, match="did you mean 'price'"):
        MaxWeight(gym.make(ID).unwrapped.episodes, prize=1)
