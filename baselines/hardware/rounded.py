"""`rounded`: the usual shortcut. Design for ideal hardware, snap φ, and make a new precoder."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.solution import UNREACHABLE, Proposal
from ris_env import CSI, Design, formulas
from ris_env.duality import least_power_precoder
from ris_env.model import hardware
from ris_env.outage import noise_margin_w
from ris_env.precoding import best_precoder


def on_ideal_hardware(csi: CSI) -> CSI:
    """The same channels, behind a surface that can make any phase."""
    return dataclasses.replace(csi, scenario=hardware.with_ideal_hardware(csi.scenario))


def solve_rounded(task: str, solver: Callable[..., Proposal], csi: CSI, **options: Any) -> Proposal:
    """Each group takes the level nearest to the solver's angle, and the gain nearest to its |φ|.

    Args:
        options: The solver's own, with the seed.
    """
    ideal = solver(on_ideal_hardware(csi), **options)
    formulas.check_type("the solver's answer", ideal, Proposal)
    formulas.check_design(csi, ideal.design)
    scenario = csi.scenario
    reflection = hardware.nearest_reflection(scenario, ideal.design.reflection)
    reasons = np.full(len(csi), "rounded", object)
    if task == "rate":
        design = best_precoder(csi, reflection)
    elif task == "power":
        margin_w = noise_margin_w(csi, reflection, options.get("margin", "exact"))
        precoder, met = least_power_precoder(csi, reflection, scenario.noise_w + margin_w)
        design, reasons[~met] = Design(precoder, reflection), UNREACHABLE
    else:  # No best precoder is known for a task of the user's.
        design = Design(ideal.design.precoder, reflection)
    return Proposal(design, ideal.iterations, reasons.tolist())
