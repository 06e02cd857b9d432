"""The system model of an active RIS with partial CSI, and its Gymnasium environments."""

from ris_env.channel_loading import load_channels
from ris_env.channels import Channels
from ris_env.csi import CSI
from ris_env.design import Design
from ris_env.envs.registration import ENVIRONMENTS, register_environments
from ris_env.errors import InputError
from ris_env.formulas import bs_power, rate_bound, ris_power, transmit_power
from ris_env.outage import noise_margin_w, outage_probability
from ris_env.scenario import Scenario
from ris_env.splitting import split_channels
from ris_env.statistics import Statistics
from ris_env.version import __version__
from ris_env.wrappers import GainReward

__all__ = [
    "CSI",
    "ENVIRONMENTS",
    "Channels",
    "Design",
    "GainReward",
    "InputError",
    "Scenario",
    "Statistics",
    "__version__",
    "bs_power",
    "load_channels",
    "noise_margin_w",
    "outage_probability",
    "rate_bound",
    "ris_power",
    "split_channels",
    "transmit_power",
]

register_environments()
