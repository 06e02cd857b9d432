"""Train with stable-baselines3 itself, save the agent, and compare it with the oracles.

python examples/train_with_sb3.py [STEPS]
"""

import sys

from stable_baselines3 import PPO

import agents
import ris_bench

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
env = agents.VecGainReward(agents.BatchedVecEnv("ActiveRIS-v0", num_envs=256))
settings = agents.tuned_recipe("ppo").keywords
model = PPO(agents.SharedPolicy, env, learning_rate=1e-3, seed=0, **settings).learn(steps)
agents.save_agent(model, "runs/my-ppo")

for row in ris_bench.compare(["gradient", "runs/my-ppo"], count=100).rows:
    print(f"{row['contender']:12} {row['rate_bound']:.2f} bit/s/Hz  {row['share_of_joint']:.1%}")
