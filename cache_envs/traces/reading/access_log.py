"""Apache and nginx logs, in the Common and Combined formats."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from cache_envs.traces.reading.events import Events
from cache_envs.traces.reading.options import SECOND
from cache_envs.traces.reading.times import NO_TIME, to_microseconds

# Seconds are taken apart from the rest, which leaves sixty times fewer dates to parse.
ENTRY = re.compile(
    r"\[(\d\d?/\w{3}/\d{4}:\d\d:\d\d):([0-6]\d)(?:\.\d+)?(?:\s+([+-]\d{4}))?\]\s+"
    r'"[A-Za-z-]+ +([^\s"]+)[^"]*"'
)


def read_access_lines(path: Path, first: int, lines: list[str], events: Events) -> None:
    """Add one request for each line, whatever its method and status."""
    entries = list(map(ENTRY.search, lines))
    read = np.array([entry is not None for entry in entries])
    if read.any():
        fields = [entry.groups("+0000") for entry in entries if entry]
        stamps = np.array([field[0] + field[2] for field in fields], dtype=object)
        positions, distinct = pd.factorize(stamps)
        minutes = to_microseconds(list(distinct), "%d/%b/%Y:%H:%M%z")[positions]
        dated = minutes != NO_TIME
        times = (minutes + np.array([int(field[1]) for field in fields]) * SECOND)[dated]
        read[read] = dated
        names = [field[3] for field, usable in zip(fields, dated, strict=True) if usable]
        events.add_lines(path, first + np.flatnonzero(read), times, "requests")
        events.add(times, events.codes(names), None)
    events.skip(
        path, [first + index for index in np.flatnonzero(~read).tolist() if lines[index].strip()]
    )
