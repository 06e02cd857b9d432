"""A whole task in one file outside the packages: the least BS power for a sum rate of 3."""

import numpy as np

import baselines
import ris_env
from baselines import Proposal


class Frugal(ris_env.Task):
    name, floor, yardstick = "frugal", "loud", "quiet"
    maximise = False

    def unit(self, scenario):
        return "W"

    def score(self, csi, design):
        return ris_env.bs_power(design)

    def feasible(self, csi, design):
        enough = ris_env.rate_bound(csi, design).sum(axis=1) >= 3
        return enough & super().feasible(csi, design)


def loud(csi, *, seed):
    return Proposal(baselines.solve("gradient", csi, seed=seed).design)


def quiet(csi, *, seed):
    design, scale = loud(csi, seed=seed).design, np.ones((len(csi), 1, 1))
    for _ in range(40):
        lower = ris_env.Design(0.9 * scale * design.precoder, design.reflection)
        scale[Frugal().feasible(csi, lower)] *= 0.9
    return Proposal(ris_env.Design(scale * design.precoder, design.reflection))


ris_env.register_task(Frugal())
baselines.register_solver("loud", loud, task="frugal")
baselines.register_solver("quiet", quiet, task="frugal")
ris_env.register_environment("Frugal-v0", "frugal")
