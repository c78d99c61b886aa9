"""Running jobs here or on Dask, saving each outcome as it arrives."""

import importlib.util
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from cache_aoi.board.jobs import Job, run_job
from cache_aoi.board.outcomes import Outcome, failure
from cache_envs.core import checks
from cache_envs.io import storage

MAX_JOBS = 256

_Finished = Iterator[tuple[str, Outcome]]


class Sweep:
    """Outcomes wait in `folder` until `clear`, so an interrupted sweep resumes where it stopped."""

    def __init__(self, folder: Path, n_jobs: int = 1, scheduler: str | None = None) -> None:
        self._folder, self._scheduler = folder, scheduler
        self._n_jobs = checks.whole("jobs", n_jobs, high=MAX_JOBS)
        self._keys: list[str] = []

    def run(self, jobs: list[Job], on_progress: Callable[[float, int], None]) -> list[Outcome]:
        """The jobs' outcomes, in their order."""
        self._folder.mkdir(parents=True, exist_ok=True)
        self._keys = [job.key() for job in jobs]
        outcomes = {}
        for key in self._keys:
            with suppress(ValueError):
                outcomes[key] = storage.read_document(self._path(key), "job", ["outcome"])[
                    "outcome"
                ]
        todo = {key: job for key, job in zip(self._keys, jobs, strict=True) if key not in outcomes}
        total = len(outcomes) + len(todo)
        if self._scheduler:
            finished = _on_dask(todo, self._scheduler)
        else:
            files = {key: self._path(key).with_suffix(".progress").absolute() for key in todo}
            todo = {key: replace(job, progress_file=files[key]) for key, job in todo.items()}
            finished = _here(todo, self._n_jobs)

        def report() -> None:
            running = (job for key, job in todo.items() if key not in outcomes)
            on_progress(len(outcomes) + sum(map(_share_done, running)), total)

        for job in todo.values():
            _forget_progress(job)
        with _repeating(report):
            for key, outcome in finished:
                outcomes[key] = outcome
                _forget_progress(todo[key])
                # A failure may be the machine's, so a resumed sweep tries it again.
                if "error" not in outcome:
                    storage.write_document(self._path(key), {"outcome": outcome})
        return [outcomes[key] for key in self._keys]

    def clear(self) -> None:
        """Remove the outcomes, once they are safe in the results. A new run then measures anew."""
        for key in self._keys:
            self._path(key).unlink(missing_ok=True)
        with suppress(OSError):
            self._folder.rmdir()

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}.json"


def _share_done(job: Job) -> float:
    try:
        return min(float(job.progress_file.read_text()), 0.999) if job.progress_file else 0.0
    except (OSError, ValueError):
        return 0.0


def _forget_progress(job: Job) -> None:
    if job.progress_file:
        job.progress_file.unlink(missing_ok=True)


@contextmanager
def _repeating(call: Callable[[], None]) -> Iterator[None]:
    """Call it at the start and the end of the block, and twice a second between."""
    over = threading.Event()

    def repeat() -> None:
        while not over.wait(0.5):
            call()

    call()
    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
    call()


def _here(jobs: Mapping[str, Job], n_jobs: int) -> _Finished:
    if n_jobs == 1:
        yield from ((key, _run_guarded(job)) for key, job in jobs.items())
        return
    with _processes(n_jobs) as pool:
        futures = {pool.submit(_run_guarded, job): key for key, job in jobs.items()}
        try:
            yield from ((futures[future], future.result()) for future in as_completed(futures))
        except BrokenProcessPool:
            raise ValueError(
                "a worker process was killed, perhaps for memory; run the same command to resume"
            ) from None


def _run_guarded(job: Job) -> Outcome:
    """Users' code gets a process of its own, which it is free to bring down."""
    if not job.entry.is_foreign:
        return run_job(job)
    with _processes(1) as pool:
        try:
            return pool.submit(run_job, job).result()
        except BrokenProcessPool:
            return {"error": "the policy ended its process abruptly"}


@contextmanager
def _processes(count: int) -> Iterator[ProcessPoolExecutor]:
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool
    except BaseException:
        for child in multiprocessing.active_children():
            child.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """Keep off standard output and Ctrl-C, and do not outlive a parent that was killed."""
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def follow() -> None:
        if parent:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def _on_dask(jobs: Mapping[str, Job], address: str) -> _Finished:
    if not importlib.util.find_spec("distributed"):
        from agents.recipes import MissingExtraError

        raise MissingExtraError("--scheduler", "cluster")
    import distributed

    try:
        client = distributed.Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address} ({error}); start one") from None
    with client:
        # As bytes, or Dask would take the job apart in search of futures.
        futures = {
            client.submit(_run_pickled, pickle.dumps(job), pure=False): key
            for key, job in jobs.items()
        }
        for future in distributed.as_completed(futures):
            try:
                outcome = future.result()
            except distributed.KilledWorker as error:
                outcome = failure(error)
            except (OSError, CancelledError) as error:
                raise ValueError(
                    f"the Dask scheduler was lost ({error}); run the same command to resume"
                ) from None
            yield futures[future], outcome


def _run_pickled(job: bytes) -> Outcome:
    return run_job(pickle.loads(job))
