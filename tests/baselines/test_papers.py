import itertools

import gymnasium as gym
import numpy as np
import pytest
from support import play

import baselines
import cache_aoi
from baselines.papers import relay_placement
from baselines.papers.square_root import capped_rates
from cache_envs import RelayScenario, Scenario, decode_observation
from cache_envs.freshness.network import geometric_rates
from cache_envs.relay.scenario import RelayValues

POPULARITY, UPDATES = (0.6, 0.3, 0.1), (0.5, 0.3, 0.2)
SETS = {(0,): 0.3, (0, 1): 0.2, (1, 2): 0.25, (2,): 0.05}


@pytest.mark.parametrize(
    ("zipf", "expected"),
    [(0, 25), (0.5, 23.429827), (1, 18.072418), (1.5, 11.187515), (2, 6.228060)],
)
def test_yates_closed_forms(zipf, expected):
    popularity = np.arange(1.0, 51) ** -zipf
    law = baselines.square_root_law(popularity, 0.5, "continuous")
    assert law.normalized_age == pytest.approx(expected, abs=1e-6)
    assert law.bound == pytest.approx(np.average(law.ages, weights=popularity))
    assert baselines.square_root_law(popularity, 0.5).bound == pytest.approx(2 * expected + 0.5)
    periods = 1 / law.rates
    short, long_share = np.floor(periods), periods % 1
    second_moment = (1 - long_share) * short**2 + long_share * (short + 1) ** 2
    quantized = np.average(second_moment / periods / 2 + 1, weights=popularity)
    assert law.bound + law.quantization_error == pytest.approx(quantized, abs=1e-10)


def test_capped_rates_share_out_the_excess():
    np.testing.assert_allclose(capped_rates(np.array([100.0, 4, 1, 0]), 2), [1, 2 / 3, 1 / 3, 0])


def test_square_root_law_nears_the_static_bound():
    assert 0 < cache_aoi.evaluate("sqrt-law", "CacheAoIStatic-v0", runs=4).gap < 0.02


def test_a_short_static_episode_cannot_beat_the_bound():
    result = cache_aoi.evaluate("round-robin", "CacheAoIStatic-v0", zipf=0, horizon=200)
    assert result.mean == pytest.approx(result.bound)


def test_zhang_reference_values():
    assert baselines.mean_age(POPULARITY, UPDATES) == pytest.approx(2.7)
    states = {
        (1, 2, 3): 0.03,
        (5, 1, 3): 0.0045,
        (3, 5, 1): 0.0042,
        (1, 3, 6): 0.0096,
        (1, 2, 2): 0,
    }
    for ages, probability in states.items():
        assert baselines.age_probability(ages, UPDATES) == pytest.approx(probability)
    tail = baselines.age_tail(POPULARITY, UPDATES, 4.05)
    assert (round(tail, 6), tail.exact) == (0.086855, True)


@pytest.mark.parametrize("update_probs", [UPDATES, (0.4, 0.2, 0.15), SETS], ids=str)
def test_age_laws_against_enumeration_sampling_and_the_environment(update_probs):
    tail = baselines.age_tail(POPULARITY, update_probs, 3.0)
    below = [
        a
        for a in itertools.product(range(1, 5), range(1, 9), range(1, 22))
        if np.dot(a, (6, 3, 1)) <= 30
    ]
    assert 1 - tail == pytest.approx(sum(baselines.age_probability(a, update_probs) for a in below))
    sampled = baselines.age_tail(POPULARITY, update_probs, 3.0, samples=50_000)
    assert 0 < abs(sampled - tail) < 2 * sampled.error

    scenario = Scenario(np.array(POPULARITY)[:, None], [[1]], 2)
    env = gym.make_vec(
        "CacheAoI-v0", 20_000, scenario=scenario.with_bandwidth(1 + (update_probs is SETS))
    )
    rewards = play(env, baselines.make("iid", env, 0, update_probs=update_probs), 80)[1][-1]
    assert -rewards.mean() == pytest.approx(baselines.mean_age(POPULARITY, update_probs), rel=0.02)
    assert np.mean(-rewards > 3.001) == pytest.approx(tail, abs=0.012)
    state = baselines.age_probability((1, 2, 3), update_probs)
    assert np.mean((env.ages == (1, 2, 3)).all(axis=1)) == pytest.approx(state, abs=0.005)


def test_iid_defaults_to_square_roots_and_large_tails_state_their_error():
    env = gym.make_vec("CacheAoI-v0", 20_000, scenario=Scenario([[9], [4], [1]], [[1]], 1))
    masks = baselines.make("iid", env, 0).predict(env.reset(seed=0)[0])[0]
    np.testing.assert_allclose(masks.mean(axis=0), [1 / 2, 1 / 3, 1 / 6], atol=0.015)
    assert decode_observation(env.step(masks)[0], env).ages.min(axis=1).max() == 1
    tail = baselines.age_tail(np.ones(200), np.full(200, 1 / 200), 200, samples=4000)
    assert tail == pytest.approx(0.47, abs=0.05)
    assert 0 < tail.error < 0.02
    with pytest.raises(ValueError, match="update_probs"):
        baselines.age_tail(POPULARITY, (0.5, 0.5, 0.5), 3)


@pytest.mark.parametrize(
    ("source", "caches", "users", "single", "best"),
    [
        (geometric_rates(), 5, 10, 7.20177067, 7.20177067),
        (geometric_rates(15, 2, 0.5), 5, 10, 12.682562, 12.682562),
        (geometric_rates(15, 2, 0.75), 5, 10, 10.550726, 10.550726),
        (geometric_rates(15, 2, 1), 5, 10, 8.928571, 8.928571),
        (geometric_rates(10), [4, 10], 20, 3.14739406, 3.14739406),
        (geometric_rates(10), [8, 10], 20, 3.67776245, 3.70452242),
        (geometric_rates(10), 10, [5, 20], 8.46128208, 8.46128208),
        (np.ones(10), 1, 1, 10 / 121, 0.25),
        (np.ones(3000), 700, 700, 3000 * (7 / 37) ** 2, 175),
    ],
)
def test_bastopcu_reference_values(source, caches, users, single, best):
    paper = baselines.optimal_rates(source, caches, users, restarts=False)
    ours = baselines.optimal_rates(source, caches, users)
    assert paper.freshness == pytest.approx(single, abs=1e-6)
    assert ours.freshness > best - 1e-6
    np.testing.assert_allclose(ours.cache_rates.sum(axis=1), caches)
    np.testing.assert_allclose(ours.user_rates.sum(axis=1), users)


def test_bastopcu_first_example_has_the_printed_shape_and_can_be_beaten():
    rates = baselines.optimal_rates(geometric_rates(), [5], [10])
    assert np.flatnonzero(rates.cache_rates[0] == 0).tolist() == [0, 1, 2, 3]
    assert (rates.cache_rates.argmax() + 1, rates.user_rates.argmax() + 1) == (7, 6)
    fixed, adaptive = (
        cache_aoi.evaluate(n, "CacheFreshness-v0", runs=16)
        for n in ("optimal-rates", "longest-wait")
    )
    assert abs(fixed.gap) < 2 * fixed.gap_ci95
    assert adaptive.gap > 2 * adaptive.gap_ci95


@pytest.mark.parametrize(
    ("changes", "rupa", "weighted"),
    [
        ({}, 0.531856, 0.544627),
        ({"user_rates": (4, 5, 6, 3, 6, 4, 5, 5, 6, 3)}, 0.418386, 0.427043),
        ({"user_rates": (12, 15, 18, 9, 18, 12, 15, 15, 18, 9)}, 0.586101, 0.601557),
        ({"source_rates": (6, 4, 4, 8, 6, 4, 8, 6, 7, 8)}, 0.400255, 0.410047),
        ({"source_rates": (8, 6, 6, 10, 8, 6, 10, 8, 9, 10)}, 0.289363, 0.296550),
    ],
)
def test_xie_reference_values(changes, rupa, weighted):
    scenario = RelayScenario(**changes)
    assert baselines.optimal_placement(scenario, False).freshness == pytest.approx(rupa, abs=1e-6)
    assert baselines.optimal_placement(scenario).freshness == pytest.approx(weighted, abs=1e-6)


def test_xie_table_two():
    best = baselines.optimal_placement(RelayScenario(), weighted=False)
    assert (best.relays + 1).tolist() == [1, 1, 1, 1, 2, 2, 3, 2, 1, 3]
    printed = [2.4832, 3.0311, 3.1505, 0.8765, 3.4239, 3.3311, 4.5573, 3.2450, 2.4586, 3.4427]
    np.testing.assert_allclose(best.rates, printed, atol=5e-5)


def random_relays(seed, n_files, capacities):
    rng = np.random.default_rng(seed)
    rates, preferences = rng.uniform(1, 9, (2, n_files)), rng.dirichlet([4, 4, 4], n_files)
    return RelayScenario(
        *rates, range(n_files), np.ones(n_files), preferences, capacities, (9, 6, 4)
    )


@pytest.mark.parametrize("seed", range(4))
def test_placement_against_brute_force_and_local_search(seed):
    scenario = random_relays(seed, 6, (3, 2, 2))
    feasible = [
        r
        for r in itertools.product(range(3), repeat=6)
        if (np.bincount(r, minlength=3) <= (3, 2, 2)).all()
    ]
    best = max(baselines.relay_rates(scenario, relays).freshness for relays in feasible)
    assert baselines.optimal_placement(scenario).freshness == pytest.approx(best)
    larger = random_relays(seed, 12, (5, 4, 4))
    searched = relay_placement.search_locally(RelayValues(larger, True), larger.capacities)
    found = baselines.relay_rates(larger, searched).freshness
    assert found > 0.98 * baselines.optimal_placement(larger).freshness


def test_local_search_says_so():
    placement = baselines.optimal_placement(random_relays(0, 30, (10, 10, 10)))
    assert (placement.exact, np.bincount(placement.relays).tolist()) == (False, [10, 10, 10])
