"""What a design achieves on the true channels, for the last step's `info`."""

import numpy as np

from ris_env import formulas
from ris_env.envs.control import Report
from ris_env.envs.reports import truth_report
from ris_env.model.design import Design
from ris_env.system.channels import Channels


def score_design(channels: Channels, design: Design) -> Report:
    """The realised sum rate and RIS power; NaN where the channels do not hold the truth."""
    if not channels.has_truth:
        return truth_report(*np.full((2, len(design)), np.nan))
    truth = channels.csi("perfect")
    rates = formulas.rate_bound(truth, design)
    return truth_report(rates.sum(axis=1), formulas.ris_power(truth, design))
