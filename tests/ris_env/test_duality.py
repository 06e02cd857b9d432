import cvxpy as cp
import numpy as np
import pytest

from ris_env import Design, Scenario, formulas
from ris_env.duality import least_power_precoder
from ris_env.outage import SINR_SLACK


def problem(count=1, **fields):
    scenario = Scenario(num_elements=8, **fields)
    csi = scenario.sample(count).csi()
    phases = np.exp(7j * np.random.default_rng(0).random((count, 8)))
    reflection = scenario.amplitude_limits[1] * phases
    return csi, reflection, scenario.noise_w + formulas.amplified_noise_w(csi, reflection)


@pytest.mark.parametrize(
    "fields",
    [
        {"target_rate": (1, 5, 3, 2), "max_gain_db": 70, "bs_correlation": 0.4 + 0.5j},
        {"num_antennas": 2, "num_users": 3, "target_rate": 1.4},
        {"num_users": 1, "surface": "none"},
    ],
)
def test_power_matches_a_cone_program(fields):
    csi, reflection, noise_w = problem(**fields)
    targets = csi.scenario.target_sinr * (1 + SINR_SLACK)
    precoder, feasible = least_power_precoder(csi, reflection, noise_w)
    assert feasible.all()
    np.testing.assert_allclose(formulas.sinr(csi, Design(precoder, reflection))[0], targets, 1e-9)

    rows = formulas.effective_channel(csi, reflection)[0] / np.sqrt(noise_w.T)
    cost = np.eye(rows.shape[1]) + formulas.ris_power_matrix(csi, reflection)[0]
    factor = np.linalg.cholesky(cost).conj().T
    variable = cp.Variable(precoder[0].shape, complex=True)
    cones = [
        cp.norm(cp.hstack([row @ variable, np.ones(1)]))
        <= np.sqrt(1 + 1 / targets[k]) * cp.real(row @ variable[:, k])
        for k, row in enumerate(rows)
    ]
    best = cp.Problem(cp.Minimize(cp.norm(factor @ variable, "fro")), cones).solve("CLARABEL")
    assert np.linalg.norm(factor @ precoder[0]) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(("antennas", "users"), [(1, 2), (2, 3), (4, 6)])
@pytest.mark.parametrize("load", [0.999, 1.0, 1.001, 1.3])
def test_targets_are_reachable_up_to_the_user_capacity(antennas, users, load):
    # Channels in general position can carry Σ γ/(1 + γ) < N.
    rate = -np.log2(1 - load * antennas / users)
    csi, *rest = problem(20, num_antennas=antennas, num_users=users, target_rate=rate)
    precoder, feasible = least_power_precoder(csi, *rest)
    assert (feasible == (load < 1)).all()
    assert (precoder.any(axis=(1, 2)) == feasible).all()


def test_the_highest_target_is_met():
    csi, reflection, noise_w = problem(5, target_rate=30)
    design = Design(least_power_precoder(csi, reflection, noise_w)[0], reflection)
    np.testing.assert_allclose(formulas.rate_bound(csi, design), 30, rtol=1e-6)


def test_a_hopeless_channel_leaves_the_others_alone():
    csi, reflection, noise_w = problem(3, surface="none")
    csi.direct[0, 1] = 0
    csi.direct[1, 1] = csi.direct[1, 0]
    precoder, feasible = least_power_precoder(csi, reflection, noise_w)
    assert feasible.tolist() == [False, False, True]
    assert (precoder[2] == least_power_precoder(csi[2], reflection[2:], noise_w[2:])[0]).all()
