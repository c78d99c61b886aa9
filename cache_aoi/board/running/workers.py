"""Where jobs run: in this process, in a local pool, or on Dask."""

import importlib.util
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from multiprocessing.context import SpawnContext, SpawnProcess

from cache_aoi.board.running.jobs import Job, run_job
from cache_aoi.board.running.outcomes import Outcome, failure

_Finished = Iterator[tuple[str, Outcome]]


def here(jobs: Mapping[str, Job], n_jobs: int) -> _Finished:
    """Each job's key and outcome, as it finishes."""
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


class _Worker(SpawnProcess):
    """Inherits a block on Ctrl-C, which covers the imports that come before `_start_worker`."""

    def start(self) -> None:
        with ExitStack() as stack:
            if hasattr(signal, "pthread_sigmask"):
                before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
                stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
            super().start()


class _WorkerContext(SpawnContext):
    Process = _Worker


@contextmanager
def _processes(count: int) -> Iterator[ProcessPoolExecutor]:
    pool = ProcessPoolExecutor(count, _WorkerContext(), _start_worker)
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


def on_dask(jobs: Mapping[str, Job], address: str) -> _Finished:
    """The same, from the workers of this scheduler."""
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
