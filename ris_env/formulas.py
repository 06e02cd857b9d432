"""The paper's closed forms, batched. Every compiled kernel is tested against these."""

import numpy as np

from ris_env.arrays import Complex, Flags, Real, squared
from ris_env.errors import InputError
from ris_env.limits import TOLERANCE
from ris_env.model.csi import CSI
from ris_env.model.design import Design
from ris_env.model.hardware import is_realisable
from ris_env.model.objectives import Outcome, evaluate

_HINTS = {
    ("Channels", CSI): "call channels.csi() first",
    ("Scenario", CSI): "call scenario.sample(count).csi() first",
    ("Solution", Design): "pass solution.design",
    ("Proposal", Design): "pass proposal.design",
    ("ndarray", Design): "pass Design(precoder, reflection)",
    ("Solution", np.ndarray): "pass solution.design.reflection",
    ("Design", np.ndarray): "pass design.reflection",
}


def check_type(name: str, value: object, wanted: type) -> None:
    """Refuse an argument of another type, and show the way from the usual slips."""
    if not isinstance(value, wanted):
        given = type(value).__name__
        hint = f"; {_HINTS[given, wanted]}" if (given, wanted) in _HINTS else ""
        kind = "an array" if wanted is np.ndarray else f"a {wanted.__name__}"
        raise InputError(f"{name} must be {kind}, not {given}{hint}")


def check_design(csi: CSI, design: Design) -> None:
    """Refuse anything but a `CSI` and a `Design` of the same sizes."""
    check_type("csi", csi, CSI)
    check_type("design", design, Design)
    design.check_fits(csi)


def check_reflection(csi: CSI, reflection: Complex) -> None:
    """Refuse anything but a `CSI` and an array."""
    check_type("csi", csi, CSI)
    check_type("reflection", reflection, np.ndarray)


def effective_channel(csi: CSI, reflection: Complex) -> Complex:
    """The rows e_k = h_kᴴ + φᵀ G_k, [B, K, N]."""
    check_reflection(csi, reflection)
    return csi.direct.conj() + (csi.user_factor * reflection[:, None]) @ csi.antenna_factor


def amplified_noise_w(csi: CSI, reflection: Complex) -> Real:
    """Mean noise of the surface at each user: σ_z² Σ_m |φ_m|² E|h_r,k[m]|², [B, K]."""
    check_reflection(csi, reflection)
    return csi.scenario.ris_noise_w * np.einsum(
        "bkm,bm->bk", csi.ris_to_user_power, squared(reflection)
    )


def total_noise_w(csi: CSI, reflection: Complex) -> Real:
    """A user's own noise, the amplified noise, and any estimation error as noise, [B, K]."""
    noise_w = csi.scenario.noise_w + amplified_noise_w(csi, reflection)
    if csi.error is None:
        return noise_w
    floor_w, per_gain_w = csi.error_noise_w()
    return noise_w + floor_w + per_gain_w * squared(reflection).sum(axis=-1, keepdims=True)


def signal_and_interference_w(csi: CSI, design: Design) -> tuple[Real, Real]:
    """|e_k f_k|² and Σ_{i≠k} |e_k f_i|², [B, K] each."""
    check_design(csi, design)
    received = squared(effective_channel(csi, design.reflection) @ design.precoder)
    others = 1 - np.eye(csi.scenario.num_users)
    return np.einsum("bkk->bk", received), (received * others).sum(axis=-1)


def sinr(csi: CSI, design: Design) -> Real:
    """Each user's SINR with the amplified noise at its mean, [B, K]."""
    signal, interference = signal_and_interference_w(csi, design)
    return signal / (interference + total_noise_w(csi, design.reflection))


def rate_bound(csi: CSI, design: Design) -> Real:
    """Jensen's lower bound on each user's mean rate: log₂(1 + SINR_k).

    With "perfect" CSI it is the realised rate.

    Returns:
        Rates in bit/s/Hz, [B, K].
    """
    return np.log1p(sinr(csi, design)) / np.log(2)


def weighted_sum_rate(csi: CSI, design: Design) -> Real:
    """Σ_k w_k R̄_k, in bit/s/Hz, [B]."""
    return (rate_bound(csi, design) * csi.scenario.weights).sum(axis=-1)


def bs_power(design: Design) -> Real:
    """‖F‖², in watts, [B]."""
    check_type("design", design, Design)
    return squared(design.precoder).sum(axis=(1, 2))


def incident_power_w(csi: CSI, precoder: Complex) -> Real:
    """Mean signal and noise that each element amplifies: E‖H_m F‖² + σ_z², [B, M]."""
    check_type("csi", csi, CSI)
    root = csi.scenario.bs_correlation_root
    scattered = squared(precoder if root is None else root @ precoder).sum(axis=(1, 2))
    mean_part = squared(csi.incident_mean @ precoder).sum(axis=-1)
    return mean_part + csi.incident_variance * scattered[:, None] + csi.scenario.ris_noise_w


def ris_power(csi: CSI, design: Design) -> Real:
    """Mean power that the surface radiates: Σ_m |φ_m|² (E‖H_m F‖² + σ_z²).

    With "perfect" CSI it is the realised power. Only an active surface spends any.

    Returns:
        Power in watts, [B].
    """
    check_design(csi, design)
    if csi.scenario.surface != "active":
        return np.zeros(len(csi))
    return (squared(design.reflection) * incident_power_w(csi, design.precoder)).sum(axis=-1)


def within_ris_budget(csi: CSI, design: Design) -> Design:
    """The design with its precoder turned down wherever the surface would exceed its budget."""
    check_design(csi, design)
    budget_w = csi.scenario.ris_budget_w
    noise_w = csi.scenario.ris_noise_w * squared(design.reflection).sum(axis=-1)
    signal_w, room_w = ris_power(csi, design) - noise_w, (budget_w - noise_w).clip(min=0)
    over = signal_w > room_w + 1e-9 * budget_w
    share = np.divide(room_w, signal_w, out=np.ones(len(csi)), where=over)
    return Design(np.sqrt(share)[:, None, None] * design.precoder, design.reflection)


def ris_power_matrix(csi: CSI, reflection: Complex) -> Complex:
    """D_F, for which the surface radiates Tr(Fᴴ D_F F) + σ_z²‖φ‖², [B, N, N]."""
    check_reflection(csi, reflection)
    scenario = csi.scenario
    gain = squared(reflection) * (scenario.surface == "active")
    correlation = scenario.bs_correlation_matrix
    scattered = np.eye(scenario.num_antennas) if correlation is None else correlation
    mean_part = csi.incident_mean.conj().swapaxes(1, 2) @ (gain[..., None] * csi.incident_mean)
    return mean_part + (gain * csi.incident_variance).sum(axis=-1)[:, None, None] * scattered


def transmit_power(csi: CSI, design: Design) -> Real:
    """The power task's objective: BS plus RIS transmit power, in watts, [B]."""
    return bs_power(design) + ris_power(csi, design)


def objective_value(csi: CSI, design: Design) -> Real:
    """The rate task's objective, which `scenario.objective` names, [B]."""
    powers = bs_power(design), ris_power(csi, design)
    return evaluate(Outcome(rate_bound(csi, design), *powers, csi.scenario))


def meets_hardware_limits(csi: CSI, design: Design) -> Flags:
    """Whether the surface can make φ: its gains, phase levels, groups and response, [B]."""
    check_type("design", design, Design)
    return is_realisable(csi.scenario, design.reflection)


meets_gain_limits = meets_hardware_limits


def meets_budgets(csi: CSI, design: Design) -> Flags:
    """Whether the BS and the surface both keep within their budgets, [B]."""
    scenario = csi.scenario
    return (bs_power(design) <= scenario.bs_budget_w * (1 + TOLERANCE)) & (
        ris_power(csi, design) <= scenario.ris_budget_w * (1 + TOLERANCE)
    )
