"""The environment ids."""

import gymnasium

ENVIRONMENTS = {
    "ActiveRIS-v0": {"task": "rate", "control": "refine"},
    "ActiveRIS-Direct-v0": {"task": "rate", "control": "direct"},
    "ActiveRIS-QoS-v0": {"task": "power", "control": "refine"},
    "ActiveRIS-QoS-Direct-v0": {"task": "power", "control": "direct", "constraints": "cost"},
}


def register_environments() -> None:
    """Make the ids known to `gym.make` and `gym.make_vec`."""
    for name, keywords in ENVIRONMENTS.items():
        gymnasium.register(
            name,
            entry_point="ris_env.envs.single:ActiveRISEnv",
            vector_entry_point="ris_env.envs.vector:ActiveRISVectorEnv",
            kwargs=keywords,
        )


def environment_id(task: str, control: str) -> str:
    """The id that has this task and this control."""
    ids = {(own["task"], own["control"]): name for name, own in ENVIRONMENTS.items()}
    return ids[task, control]
