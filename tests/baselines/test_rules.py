"""The baselines that a reviewer asks for."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import baselines
import cache_aoi
from cache_envs import Trace, decode_observation

TRACE = "CacheAoITrace-v0"
RULES = {"most-requested-since", "count-age", "count-surge"}


def test_rules_are_offered_wherever_their_blocks_exist():
    def offered(env_id, **options):
        return RULES & {*baselines.names(gym.make(env_id, **options))}

    assert offered(TRACE, cost="stale") == RULES
    assert offered(TRACE) == offered("CacheAoIHidden-v0") == {"count-age"}
    assert not offered("CacheAoI-v0")


@pytest.mark.parametrize(
    ("name", "bandwidth", "stale"), [("most-requested-since", 16, 0.284), ("count-age", 32, 0.134)]
)
def test_the_reference_values_on_the_house_log(originals, name, bandwidth, stale):
    options = {"dataset": "wikipedia-house", "cost": "stale", "bandwidth": bandwidth}
    assert cache_aoi.evaluate(name, TRACE, **options).mean == pytest.approx(stale, abs=6e-4)


@pytest.mark.parametrize("planner", ["sqrt-law", "truncated", "lagrangian-index"])
def test_refitting_follows_a_shift_and_sees_only_the_past(planner):
    rates = np.array([40, 10, 3, 1, 0.3, 0.1])
    rng = np.random.default_rng(0)
    counts = np.vstack([rng.poisson(rates, (160, 6)), rng.poisson(rates[::-1], (160, 6))])
    frozen, refitted = (
        cache_aoi.evaluate(name, TRACE, trace=Trace(counts), bandwidth=1).mean
        for name in (planner, f"{planner}-refit")
    )
    assert refitted < 0.8 * frozen

    def actions(table):
        env = gym.make(TRACE, trace=Trace(table), bandwidth=1, split="test")
        policy, seen, state = baselines.make(f"{planner}-refit", env, 0), env.reset()[0], None
        for _ in range(60):
            action, state = policy.predict(seen, state)
            seen = env.step(action)[0]
            yield action.tolist()

    other_future = np.vstack([counts[:220], counts[220:, ::-1]])
    assert list(actions(counts)) == list(actions(other_future))


def sparse_log(seed):
    """Forty files that wake and fall silent, with about one request in a slot between them."""
    rng = np.random.default_rng(seed)
    return rng.poisson(np.repeat(rng.gamma(0.3, 0.1, (6, 40)), 40, axis=0))


@pytest.mark.parametrize("seed", range(3))
def test_tuned_urgency_is_the_best_of_its_family_on_the_first_half(seed):
    first = sparse_log(seed)
    whole = gym.make(TRACE, trace=Trace(np.vstack([first, sparse_log(9)])), bandwidth=3)
    policy = baselines.make("tuned-urgency", whole)
    env = gym.make(TRACE, trace=Trace(np.vstack([first, first])), bandwidth=3, window=239)

    def cost(choose):
        seen = env.reset(seed=0)[0]
        total = 0.0
        for _ in range(239):
            seen, reward, *_ = env.step(choose(seen))
            total -= reward
        return total

    def rule(seen, average, floor):
        seen = decode_observation(seen, env)
        index = (seen.averages[average] + floor) * seen.ages * (seen.ages + 1)
        return np.argsort(-index, kind="stable").argsort() < 3

    family = [
        cost(partial(rule, average=average, floor=floor))
        for average in range(5)
        for floor in (0.002, 0.005, 0.015, 0.05, 0.15)
    ]
    # The observation rounds the averages, so near ties fall otherwise than in the tuning.
    assert (
        cost(lambda seen: policy.predict(seen)[0]) < 1.01 * min(family) < np.percentile(family, 25)
    )
