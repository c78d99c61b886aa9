"""Keep a cache of a loopback HTTP origin fresh with `baselines.Scheduler`.

Every page holds the slot in which it was fetched, so a reader can tell its true age. Halfway
through, the popular pages change. The origin fails one fetch in twenty.
"""

import http.client
import random
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import baselines

PAGES = [f"/page/{number}" for number in range(40)]
BANDWIDTH, SLOTS = 4, 300


class Origin(BaseHTTPRequestHandler):
    slot = 0
    luck = random.Random(0)

    def do_GET(self) -> None:
        self.send_response(503 if self.luck.random() < 0.05 else 200)
        self.end_headers()
        self.wfile.write(str(Origin.slot).encode())

    def log_message(self, *_: object) -> None:
        """Stay quiet."""


def fetch(cache: dict[str, int], port: int, page: str) -> bool:
    """Copy a page into the cache, and say whether that worked."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=5)
    try:
        connection.request("GET", page)
        response = connection.getresponse()
        body = response.read()
        if response.status == 200:
            cache[page] = int(body)
        return response.status == 200
    except OSError:
        return False
    finally:
        connection.close()


def mean_age(port: int, scheduled: bool) -> float:
    readers = random.Random(1)
    weights = [1 / rank**1.5 for rank in range(1, len(PAGES) + 1)]
    cache: dict[str, int] = {}
    scheduler, ages = baselines.Scheduler(BANDWIDTH), []
    for slot in range(SLOTS):
        Origin.slot = slot
        for page in readers.choices(PAGES if slot < SLOTS // 2 else PAGES[::-1], weights, k=50):
            if page in cache or fetch(cache, port, page):
                scheduler.record(page)
                ages.append(max(slot - cache[page], 1))
        due = scheduler.select() if scheduled else sorted(cache, key=cache.__getitem__)[:BANDWIDTH]
        scheduler.confirm([page for page in due if fetch(cache, port, str(page))])
    return sum(ages) / len(ages)


if __name__ == "__main__":
    with HTTPServer(("127.0.0.1", 0), Origin) as origin:
        threading.Thread(target=origin.serve_forever, daemon=True).start()
        print(f"Oldest first: mean age {mean_age(origin.server_port, scheduled=False):.2f} slots")
        print(f"Scheduler: mean age {mean_age(origin.server_port, scheduled=True):.2f} slots")
        origin.shutdown()
