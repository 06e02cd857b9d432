import numpy as np
import pytest

import baselines
import ris_env
from ris_env import Design, InputError, Scenario, best_precoder, formulas


def random_reflection(csi, amplitude):
    generator, shape = np.random.default_rng(0), csi.incident_variance.shape
    return amplitude * generator.uniform(0, 1, shape) * np.exp(2j * np.pi * generator.random(shape))


def test_rounded_phases_need_a_new_precoder():
    csi = Scenario().sample(16).csi()
    design = baselines.solve("joint", csi).design
    rounded = np.abs(design.reflection) * np.sign(design.reflection.real)
    kept = ris_env.objective_value(csi, Design(design.precoder, rounded)).mean()
    new = best_precoder(csi, rounded)
    np.testing.assert_array_equal(new.reflection, rounded)
    floor = baselines.solve("random", csi).objective.mean()
    assert kept < floor < 0.85 * ris_env.objective_value(csi, new).mean()


@pytest.mark.parametrize("amplitude", [0.0, 100.0, 3000.0], ids=["off", "slack", "binding"])
def test_the_min_rate_precoder_is_on_the_edge_of_what_a_cone_program_reaches(amplitude):
    import cvxpy as cp

    sizes = {"num_antennas": 3, "num_elements": 6, "num_users": 3, "user_weights": (1, 2, 0.5)}
    scenario = Scenario(objective="min-rate", rician_factor=1, **sizes)
    csi = scenario.sample(1).csi()
    reflection = random_reflection(csi, amplitude)
    design = best_precoder(csi, reflection)
    assert formulas.meets_budgets(csi, design).all()

    targets = 2 ** (scenario.weights * ris_env.objective_value(csi, design)) - 1
    noise_w = formulas.total_noise_w(csi, reflection)[0, :, None]
    rows = formulas.effective_channel(csi, reflection)[0] * np.sqrt(scenario.bs_budget_w / noise_w)
    room_w = scenario.ris_budget_w - scenario.ris_noise_w * np.linalg.norm(reflection) ** 2
    loads, axes = np.linalg.eigh(formulas.ris_power_matrix(csi, reflection)[0])
    root = np.sqrt(loads.clip(min=0) * scenario.bs_budget_w / room_w)[:, None] * axes.conj().T
    precoder, size = cp.Variable((3, 3), complex=True), cp.Variable()
    limits = [cp.norm(precoder, "fro") <= size, cp.norm(root @ precoder, "fro") <= size]
    for k, row in enumerate(rows):
        others = cp.hstack([row @ precoder[:, j] for j in range(3) if j != k] + [1])
        limits.append(np.sqrt(targets[k]) * cp.norm(others) <= cp.real(row @ precoder[:, k]))
    assert cp.Problem(cp.Minimize(size), limits).solve(cp.CLARABEL) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("objective", ["sum-rate", "proportional-fair", "energy-efficiency"])
def test_one_antenna_matches_a_grid_over_the_two_powers(objective):
    csi = Scenario(num_antennas=1, num_users=2, objective=objective).sample(2).csi()
    reflection = random_reflection(csi, 100)
    found = ris_env.objective_value(csi, best_precoder(csi, reflection))
    total, part = (x.ravel() for x in np.meshgrid(np.geomspace(0.01, 1, 80), np.linspace(0, 1, 61)))
    precoders = np.sqrt(csi.scenario.bs_budget_w * total * [part, 1 - part]).T[:, None]
    for b, value in enumerate(found):
        copies = np.full(len(total), b)
        grid = ris_env.objective_value(csi[copies], Design(precoders, reflection[copies]))
        assert grid.max() * (1 - 1e-6) <= value <= grid.max() * 1.002


def test_a_surface_whose_noise_takes_its_budget_leaves_nothing_to_send():
    csi = Scenario().sample(2).csi()
    design = best_precoder(csi, np.ones((2, 32)) * [[1e5], [100]])
    assert np.abs(design.precoder).sum(axis=(1, 2)).astype(bool).tolist() == [False, True]


def test_bad_arguments_are_named():
    channels = Scenario().sample(2)
    with pytest.raises(InputError, match=r"reflection must have shape \[B=2, M=32\]"):
        best_precoder(channels.csi(), np.ones(32))
    with pytest.raises(InputError, match="NaN"):
        best_precoder(channels.csi(), np.full((2, 32), np.nan))
    with pytest.raises(InputError, match="csi"):
        best_precoder(channels, np.ones((2, 32)))


def test_it_finds_joints_own_precoder_where_the_surfaces_budget_binds():
    """The loads hardly answer the multiplier on these channels."""
    csi = Scenario(objective="min-rate", max_gain_db=60).sample(32, stream="validation").csi()
    solution = baselines.solve("joint", csi)
    again = ris_env.objective_value(csi, best_precoder(csi, solution.design.reflection))
    np.testing.assert_allclose(again, solution.objective, rtol=2e-4)


@pytest.mark.parametrize("objective", ["sum-rate", "energy-efficiency"])
def test_it_finds_out_which_users_to_leave_out(objective):
    csi = Scenario(objective=objective, num_elements=6).sample(16, stream="validation").csi()
    solution = baselines.solve("joint", csi, starts=8)
    assert (ris_env.rate_bound(csi, solution.design) < 1e-3).any(axis=1).mean() > 0.5
    again = ris_env.objective_value(csi, best_precoder(csi, solution.design.reflection))
    assert (again >= 0.9999 * solution.objective).all()
