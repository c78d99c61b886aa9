"""Helpers that several test modules share."""

import time

import numpy as np


def play(env, policy, steps, seed=0):
    """The actions and rewards of one run."""
    observation, state, actions, rewards = env.reset(seed=seed)[0], None, [], []
    for _ in range(steps):
        action, state = policy.predict(observation, state, deterministic=True)
        observation, reward, *_ = env.step(action)
        actions.append(action)
        rewards.append(reward)
    return np.array(actions), np.array(rewards)


def rows_of(board):
    return {row["policy"]: row for row in board["rows"]}


def wait_until(condition, process):
    """Poll while `process` lives. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + 240
    while not condition():
        assert process.poll() is None, "the process ended too early"
        assert time.monotonic() < deadline
        time.sleep(0.02)
