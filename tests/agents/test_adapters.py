import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

import agents
from agents.per_file.vec_env import PerFileVecEnv
from cache_envs import ENV_IDS, decode_observation


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_adapter_equals_sb3s_own_vec_env(env_id):
    ours = agents.VecEnvAdapter(gym.make_vec(env_id, 2, max_episode_steps=12))
    theirs = make_vec_env(env_id, 2, seed=7, env_kwargs={"max_episode_steps": 12})
    ours.seed(7)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    ends = 0
    for _ in range(26):
        actions = np.array([ours.action_space.sample() for _ in range(2)])
        mine, reference = ours.step(actions), theirs.step(actions)
        for part in range(3):
            np.testing.assert_array_equal(mine[part], reference[part])
        if mine[2][1]:
            ends += 1
            for key in ("terminal_observation", "TimeLimit.truncated"):
                np.testing.assert_array_equal(mine[3][1][key], reference[3][1][key])
    assert ends == 2


@pytest.mark.parametrize("mode", ["mask", "scores", "index"])
def test_sb3_trains_predicts_and_steps_in_each_action_mode(mode):
    env = make_vec_env(
        "CacheAoI-v0", 2, env_kwargs={"n_files": 5, "bandwidth": 1, "action_mode": mode}
    )
    model = PPO("MlpPolicy", env, n_steps=32, n_epochs=1, seed=0)
    before = torch.tensor(model.policy.parameters_to_vector())
    model.learn(64)
    assert not torch.equal(before, torch.tensor(model.policy.parameters_to_vector()))
    assert (env.step(model.predict(env.reset())[0])[1] < 0).all()


def test_subprocesses_under_spawn():
    env = make_vec_env(
        "cache_envs:CacheAoI-v0",
        2,
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": "spawn"},
    )
    try:
        env.reset()
        assert [info["refreshed"] for info in env.step(np.ones((2, 64)))[3]] == [8, 8]
        assert env.get_images()[0].shape == (256, 512, 3)
    finally:
        env.close()


def test_per_file_rewards_and_dual_ascent():
    caches = gym.make_vec("CacheAoI-v0", 2, overflow="allow", max_episode_steps=3)
    twin = gym.make_vec("CacheAoI-v0", 2)
    env = PerFileVecEnv(caches, price_step=0.1, reward_scale=1.0)
    env.seed(0)
    env.reset()
    twin.reset(seed=0)
    idle = env.step(np.zeros((128, 1)))[1].reshape(2, 64)
    rates = decode_observation(twin.step(np.zeros((2, 64)))[0], twin).rates
    np.testing.assert_allclose(
        idle / idle.sum(axis=1)[:, None], rates / rates.sum(axis=1)[:, None], rtol=1e-5
    )
    np.testing.assert_allclose(env.step(np.ones((128, 1)))[1], -np.exp(-0.1), rtol=1e-6)
    _, _, dones, infos = env.step(np.ones((128, 1)))
    assert env.log_price == pytest.approx(0.1)
    assert dones.all()
    assert all(info["TimeLimit.truncated"] and "terminal_observation" in info for info in infos)
