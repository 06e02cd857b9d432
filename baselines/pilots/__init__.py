"""The rules that play `ActiveRIS-Pilots-v0`. Each is made from `Episodes` that have begun."""

from baselines.pilots.genie import Genie
from baselines.pilots.probing import dither, greedy, random_probes
from baselines.pilots.statistical import Statistical

RULES = {
    "statistical": Statistical,
    "random-probes": random_probes,
    "greedy": greedy,
    "dither": dither,
    "genie": Genie,
}
