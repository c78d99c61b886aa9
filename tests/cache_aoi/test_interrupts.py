"""Ctrl-C at the moments when it is easily lost or garbled."""

import contextlib
import json
import signal
import subprocess
import sys

import psutil
import pytest
from support import wait_until

# Sends the signal as a given function is entered. The command itself only compiles and waits.
SCRIPT = """
import signal, sys, time
from cache_aoi import launch

def press(frame, event, _):
    if event == "call" and frame.f_code.co_filename.endswith({file!r}):
        if frame.f_code.co_name == {function!r}:
            sys.setprofile(None)
            print("pressed")
            signal.raise_signal(signal.SIGINT)

def command(words):
    import numba
    sys.setprofile(press)
    numba.njit(lambda: 1)()
    for _ in range({waits}):
        time.sleep(0.01)
    return 0

signal.signal(signal.SIGINT, signal.{handler})
if {function!r} == "<module>":
    sys.setprofile(press)
else:
    import cache_aoi.commands.app
    cache_aoi.commands.app.run = command
launch.main()
"""
IMPORTING = {"file": "numpy/__init__.py", "function": "<module>"}
COMPILING = {"file": "executionengine.py", "function": "_raw_object_cache_notify"}


@pytest.mark.parametrize(
    ("moment", "handler", "waits", "status"),
    [
        pytest.param(IMPORTING, "default_int_handler", 0, 130, id="importing"),
        pytest.param(COMPILING, "default_int_handler", 3000, 130, id="compiling"),
        pytest.param(COMPILING, "SIG_IGN", 10, 0, id="ignored, as in a background job"),
    ],
)
def test_the_command_ends_quietly(moment, handler, waits, status):
    script = SCRIPT.format(**moment, handler=handler, waits=waits)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.returncode) == ("pressed\n", status)
    assert "Traceback" not in done.stderr


# The real command, with a library that sends the signal when `owner.name` is called.
MISHANDLED = """
import pkgutil, signal, sys, time
from cache_aoi import launch

def press():
    print("pressed", file=sys.__stdout__)
    signal.raise_signal(signal.SIGINT)

def disguised(*_, **__):
    try:
        press()
    except KeyboardInterrupt:
        pass
    raise ValueError("the file is damaged")

def swallowed(*_, **__):
    type("Finalized", (), {{"__del__": lambda _: press()}})()
    time.sleep(600)

def in_a_callback(file, data):
    # Torch's native code writes this, part of the way through a header.
    if bytes(data).endswith(b"data.pkl"):
        setattr(owner, {name!r}, original)
        press()
    return original(file, data)

owner = pkgutil.resolve_name({owner!r})
original = getattr(owner, {name!r})
setattr(owner, {name!r}, {how})
signal.signal(signal.SIGINT, signal.default_int_handler)
launch.main()
"""


@pytest.mark.parametrize(
    ("how", "place", "words"),
    [
        ("disguised", "cache_aoi.launch._launch", "envs"),
        ("swallowed", "cache_aoi.launch._launch", "envs"),
        ("disguised", "baselines.names", "envs"),
        ("disguised", "cache_aoi.board.running.jobs.summarize", "leaderboard --runs 2 --steps 50"),
        ("disguised", "agents.training.learner.Learner.save", "train --env CacheRelay-v0"),
        ("in_a_callback", "zipfile._ZipWriteFile.write", "train --env CacheRelay-v0"),
    ],
)
def test_ctrl_c_is_neither_lost_nor_reported_as_a_fault(tmp_path, how, place, words):
    owner, _, name = place.rpartition(".")
    script = MISHANDLED.format(owner=owner, name=name, how=how)
    command = [sys.executable, "-c", script, *words.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.returncode) == ("pressed\n", 130), done.stderr
    assert not any(word in done.stderr for word in ("Traceback", "damaged"))
    assert ("--resume" in done.stderr) == words.startswith("train")


def test_workers_leave_ctrl_c_to_the_command_from_their_start(tmp_path):
    words = ["leaderboard", "--policies", "random,myopic", "--runs", "2", "--steps", "50"]
    pressed = set()

    def press_at_new_workers():
        for child in psutil.Process(process.pid).children():
            with contextlib.suppress(psutil.Error):
                if child.pid not in pressed and "--multiprocessing-fork" in child.cmdline():
                    child.send_signal(signal.SIGINT)
                    pressed.add(child.pid)
        return pressed

    with subprocess.Popen(
        [sys.executable, "-m", "cache_aoi", *words, "--jobs", "2", "--json"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_until(press_at_new_workers, process)
        out, err = process.communicate()
    assert process.returncode == 0, err
    assert [row.get("error") for row in json.loads(out)["rows"]] == [None, None]
