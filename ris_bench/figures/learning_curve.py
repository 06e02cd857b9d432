"""An agent's validation rate during training, against the oracles on the same channels."""

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

import baselines
from agents.training import read_log
from ris_env import Channels
from ris_env.storage.atomic import PathLike, atomic_path

_STYLES = {"joint": ("k", "-"), "mm": ("C3", "--"), "gradient": ("C2", "-."), "random": ("C7", ":")}


def save_learning_curve(path: PathLike, agent: PathLike, validation: Channels) -> None:
    """Draw the log in an agent's folder, which was measured on `validation`."""
    log, csi = read_log(agent), validation.csi()
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    steps, rates = ([row[name] for row in log] for name in ("steps", "objective"))
    axes.plot(steps, rates, "C0.-", label=f"PPO, best {max(rates):.2f}", zorder=3)
    for name, (colour, line) in _STYLES.items():
        rate = baselines.solve(name, csi).objective.mean()
        axes.axhline(rate, color=colour, linestyle=line, label=f"{name}, {rate:.2f}")
    axes.set(xlabel="training steps", ylabel="sum rate bound (bit/s/Hz)")
    axes.set_title(f"Mean over {len(validation)} validation channels")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.legend(loc="center right")
    axes.grid(alpha=0.3)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=120)
