"""The paper's benchmark for the rate task: successive convex approximation with SOCPs."""

import numpy as np

from baselines.conic import check_tolerance
from baselines.socp_models import PrecoderSOCP, ReflectionSOCP
from baselines.solution import Proposal
from baselines.start import closed_form_start
from ris_env import CSI, Design, InputError, Scenario, formulas
from ris_env.arrays import Real, squared
from ris_env.errors import check_count

MAX_COEFFICIENTS = 2**17
"""The limit on both K²·M and K·N·(K + N), which count the dense entries of the two SOCPs."""


def solve_socp(
    csi: CSI, *, seed: int, max_iterations: int = 100, tolerance: float = 1e-5
) -> Proposal:
    """Alternate one SOCP for the precoder and one for the reflection, from the closed-form start.

    Args:
        seed: Unused; the method is deterministic.
        max_iterations: The most pairs of SOCPs.
        tolerance: Stop after an iteration that gains less than this share of the rate.
    """
    max_iterations = check_count("max_iterations", max_iterations, 0)
    tolerance = check_tolerance(tolerance)
    scenario = csi.scenario
    _check_size(scenario)
    models: list[PrecoderSOCP | ReflectionSOCP] = [PrecoderSOCP(scenario)]
    if scenario.surface != "none":
        models.append(ReflectionSOCP(scenario))

    def ascend(one: CSI) -> tuple[Design, Real, str]:
        design = closed_form_start(one)
        rate = formulas.weighted_sum_rate(one, design)[0]
        history, reason = [rate], "max_iterations"
        for _ in range(max_iterations):
            failed = False
            for model in models:
                answer = model.solve(one, design)
                if answer is None:
                    failed = True
                    continue
                answer = _repair(one, answer)
                new_rate = formulas.weighted_sum_rate(one, answer)[0]
                if new_rate > rate and formulas.meets_budgets(one, answer)[0]:
                    design, rate = answer, new_rate
            history.append(rate)
            if rate <= history[-2] * (1 + tolerance):
                reason = "conic solver failed" if failed else "converged"
                break
        return design, np.array(history), reason

    designs, histories, reasons = zip(*(ascend(csi[b]) for b in range(len(csi))), strict=True)
    iterations = np.array([len(history) - 1 for history in histories])
    return Proposal(Design.concatenate(list(designs)), iterations, reasons, histories)


def _check_size(scenario: Scenario) -> None:
    antennas, users = scenario.num_antennas, scenario.num_users
    elements = 0 if scenario.surface == "none" else scenario.num_elements
    size = max(users**2 * elements, users * antennas * (users + antennas))
    if size > MAX_COEFFICIENTS:
        raise InputError(
            f"the SOCPs of socp would not finish: K²·M and K·N·(K + N) may be at most "
            f"{MAX_COEFFICIENTS}, not {size}; use the 'mm' or the 'joint' solver"
        )


def _repair(csi: CSI, design: Design) -> Design:
    """Project φ onto its limits and shrink F into the budgets; a solver only comes close."""
    scenario = csi.scenario
    amplitude = np.abs(design.reflection).clip(*scenario.amplitude_limits)
    design = Design(design.precoder, amplitude * np.exp(1j * np.angle(design.reflection)))
    noise_w = scenario.ris_noise_w * squared(design.reflection).sum()
    shares = [1.0]
    for used_w, room_w in (
        (formulas.bs_power(design)[0], scenario.bs_budget_w),
        (formulas.ris_power(csi, design)[0] - noise_w, scenario.ris_budget_w - noise_w),
    ):
        if used_w > room_w >= 0:
            shares.append(room_w / used_w)
    return Design(np.sqrt(min(shares)) * design.precoder, design.reflection)
