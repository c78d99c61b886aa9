"""The quick suite on one local process and on two."""

import tempfile
from functools import partial

from measuring import command, finish, report, seconds

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        suite = partial(command, "leaderboard", "--suite", "core", "--quick", "--out", folder)
        one, two = (seconds(partial(suite, "--jobs", jobs)) for jobs in (1, 2))
    report("Quick suite on two jobs, seconds", two)
    report("  speed against one job", one / two, least=1.6)
    finish()
