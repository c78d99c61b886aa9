"""Files of every released format must keep opening. Add fixtures here; never change them."""

import json

import gymnasium as gym
import pytest
from support import play, rows_of

import agents
import baselines
import cache_aoi
from cache_aoi.reports.page import as_html
from cache_envs import Scenario


@pytest.fixture
def stored(root):
    return root / "tests/fixtures/format-1"


@pytest.fixture
def expected(stored):
    return json.loads((stored / "expected.json").read_text())


def test_scenario(stored):
    expected = Scenario([[1, 2.5], [0, 3]], [[0.9, 0.1], [0.2, 0.8]], 1, ["café", "b"])
    assert Scenario.load(stored / "scenario.json") == expected


def test_scenario_with_origins(stored):
    scenario = Scenario.load(stored.with_name("format-2") / "scenario.json")
    assert (scenario.sizes.tolist(), scenario.success.tolist()) == ([1, 1.5], [0.7, 0.7])
    assert (scenario.cost, scenario.change_rates.tolist(), scenario.bandwidth) == (
        "stale",
        [0.1, 2],
        2,
    )


@pytest.mark.parametrize("name", ["per-file-ppo", "per-file-ppo-hidden", "ppo"])
def test_agents_act_as_they_did(stored, expected, name):
    env = gym.make(
        "CacheAoIHidden-v0" if "hidden" in name else "CacheAoI-v0", n_files=4, bandwidth=1
    )
    assert play(env, agents.load(stored / name, env), 12)[0].tolist() == expected[name]


def test_scheduler_goes_on_as_it_did(stored, expected):
    scheduler = baselines.Scheduler.load(stored / "scheduler.json")
    for due in expected["scheduler"]:
        assert scheduler.select() == due
        scheduler.confirm(due)


def test_results(stored):
    results = cache_aoi.load_results(stored / "leaderboard.json")
    assert rows_of(results)["optimal-placement"]["mean"] == pytest.approx(0.544627, abs=1e-6)
    assert "preferred-relay" in as_html(results)
    suite = cache_aoi.load_results(stored / "suite.json")
    assert "Overall: all tasks" in as_html(suite | {"tasks": suite["tasks"][-1:]})


def test_results_with_learning_curves(stored):
    results = cache_aoi.load_results(stored / "curves.json")
    assert [mark["slots"] for mark in rows_of(results)["my_learner:PowerIndex"]["marks"]] == [1000]
    assert "Learning: CacheAoI-v0" in as_html(results)
