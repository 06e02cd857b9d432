import numpy as np
import pytest

import baselines
import ris_env
from ris_env import Design, Scenario, formulas

CORRELATED = Scenario(
    num_antennas=3,
    num_elements=5,
    num_users=2,
    user_positions=[(90, 5), (84, 6)],
    ris_noise_dbm=-55,
    bs_correlation=0.5 + 0.7j,
    ris_correlation=0.6 - 0.6j,
)


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ (1, 1j) / np.sqrt(2)


def random_design(scenario, count=1):
    rng = np.random.default_rng(1)
    precoder = gaussian(rng, count, scenario.num_antennas, scenario.num_users) / 3
    return Design(precoder, 60 * gaussian(rng, count, scenario.num_elements))


def test_perfect_csi_matches_a_simulated_transmission():
    channels, design = CORRELATED.sample(1), random_design(CORRELATED)
    rng, count = np.random.default_rng(0), 200_000
    symbols = gaussian(rng, 2, count)
    sent = design.precoder[0] @ symbols
    incident = channels.bs_to_ris[0] @ sent + 10**-4.25 * gaussian(rng, 5, count)
    radiated = design.reflection[0, :, None] * incident
    received = channels.direct[0].conj() @ sent + channels.ris_to_user[0].conj() @ radiated
    received += 10**-5.5 * gaussian(rng, 2, count)
    coefficient = np.mean(received * symbols.conj(), axis=1, keepdims=True)
    sinr = np.abs(coefficient[:, 0]) ** 2 / np.var(received - coefficient * symbols, axis=1)

    csi = channels.csi("perfect")
    np.testing.assert_allclose(ris_env.rate_bound(csi, design)[0], np.log2(1 + sinr), atol=0.012)
    powers = [np.var(signal, axis=1).sum() for signal in (sent, radiated)]
    np.testing.assert_allclose(ris_env.bs_power(design), powers[0], rtol=0.01)
    np.testing.assert_allclose(ris_env.ris_power(csi, design), powers[1], rtol=0.01)
    np.testing.assert_allclose(ris_env.transmit_power(csi, design), sum(powers), rtol=0.01)


@pytest.mark.parametrize("rician_factor", [0, 1, 10])
def test_both_closed_forms_match_the_mean_over_the_fading(rician_factor):
    scenario = CORRELATED.replace(rician_factor=rician_factor)
    draws, design = scenario.sample(10_000), random_design(scenario)
    csi, precoder, reflection = draws[0].csi("prior"), design.precoder[0], design.reflection[0]

    def assert_is_mean(value, samples):
        error = samples.std(axis=0) / np.sqrt(len(samples))
        assert (np.abs(value - samples.mean(axis=0)) < 4 * error).all()
        assert (error < 0.01 * value).all()

    radiated = np.linalg.norm(reflection[:, None] * draws.bs_to_ris @ precoder, axis=(1, 2)) ** 2
    radiated += 10**-8.5 * np.linalg.norm(reflection) ** 2
    assert_is_mean(ris_env.ris_power(csi, design), radiated)

    rows = draws.direct[0].conj() + draws.ris_to_user[0].conj() * reflection @ draws.bs_to_ris[0]
    received = np.abs(rows @ precoder) ** 2
    signal = received.diagonal()
    noise = 10**-8.5 * np.linalg.norm(draws.ris_to_user * reflection, axis=-1) ** 2
    disturbance = received.sum(axis=1) - signal + 1e-11 + noise
    bound = ris_env.rate_bound(csi, design)[0]
    assert_is_mean(formulas.amplified_noise_w(csi, design.reflection)[0], noise)
    assert_is_mean(signal / (2**bound - 1), disturbance)

    # The tangent at the mean disturbance has mean zero, and takes most of the sampling error away.
    mean = signal / (2**bound - 1)
    tangent = -signal / (mean * (mean + signal) * np.log(2)) * (disturbance - mean)
    gap = np.log2(1 + signal / disturbance) - tangent - bound
    assert (gap.mean(axis=0) > 4 * gap.std(axis=0) / 100).all()
    assert (gap.mean(axis=0) < 0.3).all()


@pytest.mark.parametrize("model", ["prior", "perfect", "los", "conditional"])
def test_every_model_knows_the_cascade_and_has_a_matching_power_matrix(model):
    channels, design = CORRELATED.sample(3), random_design(CORRELATED, 3)
    csi = channels.csi(model)
    cascade = np.einsum("bkm,bmn->bkmn", channels.ris_to_user.conj(), channels.bs_to_ris)
    np.testing.assert_allclose(csi.cascaded, cascade, rtol=1e-12)
    matrix, precoder = formulas.ris_power_matrix(csi, design.reflection), design.precoder
    power = np.einsum("bik,bij,bjk->b", precoder.conj(), matrix, precoder)
    power += 10**-8.5 * np.linalg.norm(design.reflection, axis=1) ** 2
    np.testing.assert_allclose(power, ris_env.ris_power(csi, design))


def test_los_leaves_out_the_scattered_share():
    channels, reflection = CORRELATED.sample(2), random_design(CORRELATED, 2).reflection
    los, prior = (formulas.amplified_noise_w(channels.csi(m), reflection) for m in ("los", "prior"))
    np.testing.assert_allclose(los / prior, 10 / 11)


@pytest.mark.parametrize("surface", ["passive", "none"])
def test_a_passive_or_absent_surface_adds_no_noise_and_spends_nothing(surface):
    scenario = Scenario(num_users=1, surface=surface)
    channels = scenario.sample(3)
    design = Design(random_design(scenario, 3).precoder, np.full((3, 32), 1j))
    rows = channels.direct.conj()
    if surface == "passive":
        rows = rows + 1j * channels.ris_to_user.conj() @ channels.bs_to_ris
    rates = np.log2(1 + np.abs(rows @ design.precoder)[:, 0] ** 2 / 1e-11)
    np.testing.assert_allclose(ris_env.rate_bound(channels.csi(), design), rates)
    assert not ris_env.ris_power(channels.csi(), design).any()


def test_limits_allow_one_part_in_a_million():
    csi = Scenario(max_gain_db=20).sample(1).csi()
    full = np.full((1, 8, 4), np.sqrt(csi.scenario.bs_budget_w / 32))
    for excess, allowed in ((5e-7, True), (2e-6, False)):
        factor, ones = np.sqrt(1 + excess), np.ones((1, 32))
        assert formulas.meets_budgets(csi, Design(factor * full, ones)) == allowed
        assert formulas.meets_gain_limits(csi, Design(full, 10 * factor * ones)) == allowed
        assert formulas.meets_gain_limits(csi, Design(full, ones / factor)) == allowed
    assert not formulas.meets_budgets(csi, Design(full, 1e4 * ones))


@pytest.mark.parametrize(
    "name", ["rate_bound", "ris_power", "transmit_power", "objective_value", "outage_probability"]
)
def test_the_usual_slips_are_named(name):
    channels, function = Scenario().sample(1), getattr(ris_env, name)
    solution = baselines.solve("random", channels.csi())
    with pytest.raises(ris_env.InputError, match=r"not Channels; call channels\.csi\(\)"):
        function(channels, solution.design)
    with pytest.raises(ris_env.InputError, match=r"not Solution; pass solution\.design"):
        function(channels.csi(), solution)
