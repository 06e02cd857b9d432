"""What was written against the first release, or stored by it, still works. The samples are its."""

import importlib
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO

import agents
from ris_env.old_paths import MOVED

SAMPLES = Path(__file__).with_name("samples")
NAMES = [line.split() for line in (SAMPLES / "names-v1.txt").read_text().splitlines()]
CASES = {
    "default": {},
    "binding": {"max_gain_db": 60, "num_elements": 8, "num_users": 2, "num_antennas": 3},
    "passive": {
        "surface": "passive",
        "num_elements": 8,
        "num_users": 2,
        "csi_model": "conditional",
    },
}


def test_every_released_module_has_its_functions_and_classes():
    """These include every path that the release's docs and examples name."""
    missing = [
        f"{module}.{name}"
        for module, *names in NAMES
        for name in ("__name__", *names)
        if not hasattr(importlib.import_module(module), name)
    ]
    assert missing == []
    assert all(importlib.import_module(old) is sys.modules[new] for old, new in MOVED.items())


@pytest.mark.parametrize(
    "program",
    [
        "from ris_bench.sweep_result import Result",
        "from ris_bench import sweep_store",
        "import ris_env; ris_env.design.Design",
        "import baselines.start; baselines.start.closed_form_start",
    ],
)
def test_an_old_path_works_as_a_programs_first_import(program):
    subprocess.run([sys.executable, "-c", program], check=True, cwd=SAMPLES.parents[1])


@pytest.mark.parametrize("key", np.load(SAMPLES / "episodes-v1.npz").files)
def test_seeded_episodes_are_unchanged(key):
    env_id, case = key.split()
    env, generator, rows = gymnasium.make(env_id, **CASES[case]), np.random.default_rng(0), []
    for seed in (7, None):
        (observation, info), ended = env.reset(seed=seed), False
        probe = np.cos(np.arange(observation.size))
        rows.append([info["objective"], observation @ probe, info["cost"], info["ris_power_w"]])
        while not ended:
            action = generator.uniform(-1, 1, env.action_space.shape).astype(np.float32)
            observation, reward, ended, _, info = env.step(action)
            rows.append([reward, observation @ probe, info["cost"], info["ris_power_w"]])
    rows, released = np.array(rows), np.load(SAMPLES / "episodes-v1.npz")[key]
    np.testing.assert_allclose(rows[:, 1], released[:, 1], atol=1e-3)
    np.testing.assert_allclose(rows[:, [0, 2, 3]], released[:, [0, 2, 3]], rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("name", ["ppo", "ppo-net-arch"])
def test_a_released_model_acts_as_it_did(name):
    """The release took `net_arch` for the shared policy, and built its own network all the same."""
    recorded, model = (
        np.load(SAMPLES / "model-actions-v1.npz"),
        PPO.load(SAMPLES / f"{name}-v1.zip"),
    )
    actions = model.predict(recorded["observations"], deterministic=True)[0]
    np.testing.assert_allclose(actions, recorded[name], atol=1e-5)


def test_a_released_agent_with_an_unused_net_arch_acts_as_it_did():
    recorded = np.load(SAMPLES / "model-actions-v1.npz")
    actions = agents.load_agent(SAMPLES / "agent-net-arch-v1").predict(recorded["observations"])[0]
    np.testing.assert_allclose(actions, recorded["ppo-net-arch"], atol=1e-5)


def test_a_released_minari_dataset_replays_in_its_environment(monkeypatch):
    import minari

    shown = agents.Demonstrations.from_minari("samples/gradient-v1", SAMPLES / "minari-v1")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(SAMPLES / "minari-v1"))
    env = minari.load_dataset("samples/gradient-v1").recover_environment()
    assert (env.unwrapped.scenario.num_elements, env.unwrapped.settings.num_slots) == (4, 3)
    copies = gymnasium.make_vec(shown.env_id, 2, **shown.keywords)
    np.testing.assert_allclose(copies.reset(seed=0)[0], shown.observations[:, 0], atol=1e-4)
    rewards = [copies.step(shown.actions[:, slot])[1] for slot in range(3)]
    np.testing.assert_allclose(np.transpose(rewards), shown.rewards, rtol=1e-5)
