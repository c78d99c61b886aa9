"""The quick suite on one local process and on two, or with --full both whole suites on two."""

import sys
import tempfile
from functools import partial

from measuring import command, finish, report, seconds


def taken(suite: str, *options: object) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return seconds(partial(command, "leaderboard", "--suite", suite, "--out", folder, *options))


if __name__ == "__main__":
    if sys.argv[1:] == ["--full"]:
        minutes = sum(taken(suite, "--jobs", 2) for suite in ("real", "core")) / 60
        report("Both suites on two jobs, minutes", minutes, most=90)
    else:
        one, two = (taken("core", "--quick", "--jobs", jobs) for jobs in (1, 2))
        report("Quick suite on two jobs, seconds", two)
        report("  speed against one job", one / two, least=1.6)
    finish()
