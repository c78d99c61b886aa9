import itertools

import gymnasium as gym
import numpy as np
import pytest
from hmmlearn.hmm import PoissonHMM
from support import play

import agents
import baselines
import cache_aoi
from baselines.traffic import hindsight, hmm
from baselines.traffic.fit import fit_counts
from cache_envs import Trace, read_trace
from cache_envs.trace.synthetic import synthetic_trace

SHORT = Trace(synthetic_trace().counts[:400, :12], slot_seconds=3600)


def test_fit_recovers_known_parameters_and_falls_back_to_one_mode():
    truth = PoissonHMM(2)
    truth.startprob_, truth.lambdas_ = np.array([0.5, 0.5]), np.array([[1.0], [9.0]])
    truth.transmat_ = np.array([[0.95, 0.05], [0.2, 0.8]])
    switching = truth.sample(12_000, random_state=0)[0]
    steady = np.random.default_rng(0).poisson([4, 0], (12_000, 2))
    fit = baselines.fit_scenario(Trace(np.hstack([switching, steady])))
    assert fit.n_modes.tolist() == [2, 1, 1]
    np.testing.assert_allclose(fit.scenario.request_rates[0], [1, 9], rtol=0.03)
    np.testing.assert_allclose(fit.scenario.transitions[0], truth.transmat_, atol=0.02)
    assert fit.scenario.mean_rates[1] == pytest.approx(4, rel=0.02)
    assert 0 < fit.scenario.mean_rates[2] < 1e-4
    assert fit.held_out_likelihood > fit.constant_likelihood + 0.3
    model = hmm.Model(truth.lambdas_[:, 0].copy(), truth.transmat_, truth.startprob_)
    assert hmm.Series(switching[:, 0]).log_likelihood(model) == pytest.approx(
        truth.score(switching)
    )


def schedule_cost(counts, refreshes):
    ages = np.ones(np.shape(counts))
    for slot, refreshed in enumerate(refreshes, 1):
        ages[slot] = np.where(refreshed, 1, ages[slot - 1] + 1)
    return (ages * counts).sum()


@pytest.mark.parametrize("seed", range(8))
def test_hindsight_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    counts, price = rng.poisson(1.5, 10) * 1.0, rng.uniform(0.5, 12)
    best = min(
        schedule_cost(counts, u) + price * sum(u) for u in itertools.product((0, 1), repeat=9)
    )
    cost, refreshes = hindsight._best_schedule(counts, price)
    assert cost + price * refreshes == pytest.approx(best)
    table = rng.poisson(2, (6, 3))
    joint = (
        min(schedule_cost(table, u) for u in itertools.product(np.eye(3), repeat=5)) / table.sum()
    )
    assert 1 < baselines.hindsight_bound(table, 1) <= joint + 1e-9


@pytest.mark.parametrize(
    "name", ["sqrt-law", "truncated", "belief-index", "forecast-index", "agent"]
)
def test_future_counts_cannot_change_earlier_actions(name):
    altered = SHORT.counts.copy()
    altered[300:] = 50 * altered[300:, ::-1]
    actions = []
    for trace in (SHORT, Trace(altered, slot_seconds=3600)):
        env = gym.make("CacheAoITrace-v0", trace=trace, bandwidth=2, split="test")
        policy = (
            agents.load("per-file-ppo-hidden", env)
            if name == "agent"
            else baselines.make(name, env, 0)
        )
        actions.append(play(env, policy, 199)[0])
    np.testing.assert_array_equal(actions[0][:100], actions[1][:100])
    assert name == "sqrt-law" or not np.array_equal(*actions)


def test_the_trace_score_is_the_request_weighted_age():
    env = gym.make("CacheAoITrace-v0", trace=SHORT, bandwidth=2, split="test")
    actions, counts = play(env, baselines.make("forecast-index", env), 199)[0], SHORT.counts[200:]
    result = cache_aoi.evaluate("forecast-index", "CacheAoITrace-v0", trace=SHORT, bandwidth=2)
    assert result.mean == pytest.approx(schedule_cost(counts, actions) / counts.sum())
    assert result.bound < result.mean - result.ci95 < result.mean


def test_targets_on_the_wikipedia_table(real_data):
    trace = read_trace(real_data / "wikipedia-hourly.csv.gz")
    turns, forecast, agent = (
        cache_aoi.evaluate(name, "CacheAoITrace-v0", trace=trace)
        for name in ("round-robin", "forecast-index", "per-file-ppo-hidden")
    )
    assert (round(turns.mean, 2), round(turns.bound, 2)) == (7.70, 3.36)
    assert forecast.mean <= 4.05
    assert agent.mean <= 4.15


def test_scheduler_decides_as_the_policy_does_through_saves(tmp_path):
    env = gym.make("CacheAoITrace-v0", trace=SHORT, bandwidth=2, split="test")
    actions = play(env, baselines.make("forecast-index", env), 199)[0]
    scheduler = baselines.Scheduler.from_trace(SHORT, 2, until=SHORT.half)
    for slot, action in enumerate(actions, SHORT.half):
        for name, count in zip(SHORT.names, SHORT.counts[slot], strict=True):
            scheduler.record(name, count)
        if slot % 50 == 7:
            scheduler.save(tmp_path / "state.json")
            scheduler = baselines.Scheduler.load(tmp_path / "state.json")
        due = scheduler.select()
        assert set(due) == {SHORT.names[file] for file in np.flatnonzero(action)}
        scheduler.confirm(due)


def test_scheduler_keys_come_and_go_and_failures_return():
    scheduler = baselines.Scheduler(1)
    assert scheduler.select() == []
    for key, count in (("gone", 99), ("warm", 5), (7, 50)):
        scheduler.record(key, count)
    scheduler.forget("gone")
    assert scheduler.select() == scheduler.select() == [7]
    scheduler.confirm([7, "gone"])
    assert (scheduler.age(7), scheduler.age("warm"), len(scheduler)) == (1, 3, 2)
    scheduler.record("gone")
    assert scheduler.age("gone") == 1
    for bad, name in (((None,), "key"), (("new", -1), "count"), (("new", np.nan), "count")):
        with pytest.raises(ValueError, match=name):
            scheduler.record(*bad)
    with pytest.raises(ValueError, match="keys"):
        scheduler.confirm("warm")
    assert "new" not in scheduler


def test_a_fit_is_reused_for_equal_counts_only():
    counts = SHORT.counts[:60, :4]
    first = fit_counts(counts)
    assert fit_counts(counts.copy()) is first
    other = counts.copy()
    other[-1, -1] += 50
    assert fit_counts(other).mean_rates[-1] > first.mean_rates[-1]
    assert fit_counts(counts.reshape(120, 2)).n_files == 2
    assert fit_counts(counts, names=[*"abcd"]).names == (*"abcd",)
    assert (fit_counts(other).n_modes > 1, fit_counts(other, 1).n_modes) == (True, 1)
    for length in range(2, 50):
        fit_counts(counts[:length], 1)
    again = fit_counts(counts)
    assert again is not first
    np.testing.assert_array_equal(again.request_rates, first.request_rates)
