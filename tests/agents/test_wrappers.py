import gymnasium
import numpy as np
import pytest

import agents
import ris_env


def test_the_vec_env_equals_the_gymnasium_one_and_resets_in_the_same_step():
    channels = ris_env.Scenario().sample(2, seed=3)
    ours = agents.BatchedVecEnv(num_envs=2, seed=5, num_slots=3)
    theirs = gymnasium.make_vec("ActiveRIS-v0", 2, num_slots=3)
    ours.set_options({"channels": channels})
    np.testing.assert_array_equal(
        ours.reset(), theirs.reset(seed=5, options={"channels": channels})[0]
    )
    for action in np.random.default_rng(0).uniform(-1, 1, (3, 2, 70)):
        observation, rewards, dones, infos = ours.step(action)
        expected, earned, ended, *_ = theirs.step(action)
        np.testing.assert_allclose(rewards, earned, rtol=1e-6)
        np.testing.assert_array_equal(dones, ended)
    np.testing.assert_array_equal([info["terminal_observation"] for info in infos], expected)
    np.testing.assert_array_equal(ours.layout.split_observation(observation)[2][:, 4], 1)


def test_gain_rewards_add_up_to_the_final_gain_in_every_episode():
    inner = agents.BatchedVecEnv(num_envs=3, seed=0, num_slots=4)
    env, generator = agents.VecGainReward(inner), np.random.default_rng(0)
    env.reset()
    for _ in range(2):
        start = np.array([info["objective"] for info in inner.reset_infos])
        steps = [env.step(generator.uniform(-1, 1, (3, 70))) for _ in range(4)]
        final = np.array([info["objective"] for info in steps[-1][3]])
        np.testing.assert_allclose(sum(step[1] for step in steps), final - start, atol=1e-4)


@pytest.mark.parametrize(("lift", "rises"), [(1, True), (-1, False)])
def test_the_multiplier_follows_the_cost_and_is_charged(lift, rises):
    inner = agents.BatchedVecEnv(
        num_envs=4, seed=0, max_gain_db=60, constraints="cost", num_slots=1
    )
    env = agents.Lagrangian(inner, multiplier=2, period=4)
    env.reset()
    action = np.zeros((4, 70))
    action[:, 32:64], action[:, -1] = lift, 1
    _, rewards, _, infos = env.step(action)
    expected = [(info["objective"] - 2 * np.log1p(info["cost"])) for info in infos]
    np.testing.assert_allclose(rewards, expected, rtol=1e-5)
    assert (env.multiplier > 2) == rises
    assert env.multiplier != 2
