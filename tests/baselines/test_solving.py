import gymnasium
import numpy as np
import pytest

import baselines
import ris_env
from baselines import SOLVERS, Proposal, register_solver, solve
from ris_env import Design, InputError, Scenario, limits

COMPILED = ["random", "gradient", "joint", "random-power", "gradient-power", "joint-power"]


@pytest.fixture
def csi():
    return Scenario(num_elements=8, max_gain_db=60, user_weights=(1, 2, 1, 1)).sample(5).csi()


@pytest.fixture(autouse=True)
def _forget_own_solver():
    yield
    SOLVERS.pop("own", None)


def matched_filter(csi, *, seed, share=1.0):
    precoder = csi.direct.swapaxes(1, 2)
    precoder = precoder / np.linalg.norm(precoder, axis=(1, 2), keepdims=True)
    reflection = np.ones((len(csi), csi.scenario.num_elements))
    return Proposal(Design(precoder * np.sqrt(share * csi.scenario.bs_budget_w), reflection))


def assert_same_designs(left, right):
    np.testing.assert_array_equal(left.design.precoder, right.design.precoder)
    np.testing.assert_array_equal(left.design.reflection, right.design.reflection)
    np.testing.assert_array_equal(left.iterations, right.iterations)


@pytest.mark.parametrize("name", COMPILED)
def test_a_result_depends_on_the_seed_and_not_on_the_batch(name, csi, monkeypatch):
    together = solve(name, csi, seed=1)
    assert_same_designs(solve(name, csi[[3, 1]], seed=1), together[[3, 1]])
    assert (solve(name, csi, seed=2).design.reflection != together.design.reflection).any()
    monkeypatch.setattr(limits, "CHUNK_BYTES", 2 * csi.scenario.channel_bytes)
    assert_same_designs(solve(name, csi, seed=1), together)


@pytest.mark.parametrize("name", ["joint", "joint-power"])
def test_threads_give_the_same_result(name):
    csi = Scenario(num_elements=8, max_gain_db=60).sample(41).csi()
    alone = solve(name, csi)
    for threads in (2, 7):
        assert_same_designs(solve(name, csi, threads=threads), alone)


@pytest.mark.parametrize("name", COMPILED)
def test_the_solution_describes_its_design(name, csi):
    solution = solve(name, csi)
    if "power" in name:
        objective = ris_env.transmit_power(csi, solution.design)
    else:
        objective = ris_env.rate_bound(csi, solution.design) @ (1, 2, 1, 1)
    np.testing.assert_allclose(solution.objective, objective)
    np.testing.assert_allclose(solution.history[:, -1], objective)
    assert solution.feasible.all()
    assert set(solution.stop_reason) == {"converged" if "joint" in name else "finished"}


@pytest.mark.parametrize(("suffix", "sign"), [("", 1), ("-power", -1)])
def test_gradient_climbs_from_random_towards_joint(suffix, sign):
    csi = Scenario().sample(30).csi()
    floor, rule, top = (solve(name + suffix, csi) for name in ("random", "gradient", "joint"))
    assert rule.history.shape == (30, 17)
    np.testing.assert_allclose(rule.history[:, 0], floor.objective)
    assert (sign * np.diff(rule.history) >= 0).all()
    low, middle, high = (np.log(solution.objective).mean() for solution in (floor, rule, top))
    assert 0.85 < (middle - low) / (high - low) < 1


def test_random_is_the_kind_of_design_that_an_episode_starts_from():
    channels = Scenario().sample(400)
    floor = solve("random", channels.csi())
    np.testing.assert_allclose(np.abs(floor.design.reflection), 100)
    assert np.abs(floor.design.reflection.mean(axis=0)).max() < 20
    _, info = gymnasium.make_vec("ActiveRIS-v0", 400).reset(seed=0, options={"channels": channels})
    difference = info["objective"] - floor.objective
    assert abs(difference.mean()) < 4 * difference.std() / 20


@pytest.mark.parametrize("name", ["joint", "joint-power"])
def test_an_iteration_limit_is_reported(name, csi):
    solution = solve(name, csi, max_iterations=1, starts=1)
    assert solution.feasible.all()
    assert all("iteration" in reason for reason in solution.stop_reason)


def test_a_starting_design_is_split_like_the_batch(csi, monkeypatch):
    start = solve("random", csi).design
    whole = solve("mm", csi, start=start, max_iterations=2)
    monkeypatch.setattr(limits, "CHUNK_BYTES", 2 * csi.scenario.channel_bytes)
    assert_same_designs(solve("mm", csi, start=start, max_iterations=2), whole)
    with pytest.raises(InputError, match="the design has"):
        solve("mm", csi[:4], start=start)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("Joint", {}, "did you mean 'joint'"),
        ("joint", {"start": 3}, "did you mean 'starts'"),
        ("joint", {"starts": 0}, "starts"),
        ("joint", {"threads": 1.5}, "threads"),
        ("joint", {"tolerance": np.nan}, "tolerance"),
        ("joint", {"seed": -1}, "seed"),
        ("joint-power", {"margin": "BTI"}, "did you mean 'bti'"),
        ("gradient", {"step": 3}, "did you mean 'steps'"),
        ("gradient", {"momentum": -1}, "momentum"),
        ("random", {"steps": 3}, "unknown option"),
    ],
)
def test_bad_options(name, options, message, csi):
    with pytest.raises(InputError, match=message):
        solve(name, csi, **options)


def test_it_takes_a_csi_with_channels_in_it(csi):
    with pytest.raises(InputError, match=r"channels\.csi\(\)"):
        solve("joint", Scenario().sample(1))
    with pytest.raises(InputError, match="at least 1"):
        solve("joint", csi[:0])


def test_an_own_solver_is_checked_and_can_be_played(csi):
    register_solver("own", matched_filter)
    assert solve("own", csi).feasible.all()
    greedy = solve("own", csi, share=1.001)
    assert not greedy.feasible.any()
    assert set(greedy.stop_reason) == {"infeasible: the design breaks a constraint (finished)"}

    env = gymnasium.make("ActiveRIS-Direct-v0")
    policy = baselines.OraclePolicy("own", env, share=0.5)
    info = env.step(policy.predict(env.reset(seed=0)[0])[0])[-1]
    assert info["bs_power_w"] == pytest.approx(Scenario().bs_budget_w / 2)

    register_solver("own", matched_filter, "power")
    for share in (0, 1):
        missed = solve("own", csi, share=share)
        assert np.isposinf(missed.objective).all()
        assert all(reason.startswith("infeasible") for reason in missed.stop_reason)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda design: design, "must return Proposal"),
        (lambda design: Proposal(design[0]), "the design has"),
        (lambda design: Proposal(design, iterations=[1, 2]), "one iterations"),
        (lambda design: Proposal(design, stop_reason=["a", "b"]), "one stop_reason"),
        (lambda design: Proposal(design, history=np.ones(5)), "row of history"),
        (lambda design: Proposal(design, history=np.ones((2, 5))), "row of history"),
    ],
)
def test_a_malformed_answer_is_named(answer, message, csi):
    register_solver("own", lambda csi, seed: answer(matched_filter(csi, seed=seed).design))
    with pytest.raises(InputError, match=message):
        solve("own", csi)


def test_bad_registrations(csi):
    for arguments, message in [
        (("joint", matched_filter), "built-in"),
        ((matched_filter, "own"), "must be text"),
        (("own", 3), "must be a function"),
        (("own", matched_filter, "qos"), "task"),
    ]:
        with pytest.raises(InputError, match=message):
            register_solver(*arguments)
    register_solver("own", lambda csi: None)
    with pytest.raises(InputError, match="seed"):
        solve("own", csi)
