"""Where batches run: in this process, on local workers, or on a Dask cluster."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

import wpccn
from wpccn.studies.batches import Batch, BatchOutput, run_batch
from wpccn.studies.worker import Worker, WorkerDied, run_apart
from wpccn.support.errors import InputError, SolverError, note, some

_CONNECT_S = 10


class Pool(NamedTuple):
    submit: Callable[[Batch], "Future[BatchOutput]"]
    width: Callable[[], int]  # how many batches to keep under way
    deaths: tuple[type[BaseException], ...] = ()  # what a future raises if its worker died


@contextmanager
def in_process() -> Iterator[Pool]:
    def submit(batch: Batch) -> "Future[BatchOutput]":
        future: Future[BatchOutput] = Future()
        future.set_result(run_batch(batch))
        return future

    yield Pool(submit, lambda: 1)


@contextmanager
def local(jobs: int) -> Iterator[Pool]:
    """Each thread feeds one worker process, and replaces it if it dies."""
    workers: dict[int, Worker] = {}
    lock, closing = threading.Lock(), threading.Event()

    def run(batch: Batch) -> BatchOutput:
        me = threading.get_ident()
        with lock:
            if closing.is_set():
                raise WorkerDied
            worker = workers[me] = workers.get(me) or Worker()
        try:
            return worker.run(batch)
        except WorkerDied:
            with lock:
                workers.pop(me).stop()
            raise

    threads = ThreadPoolExecutor(jobs)
    try:
        yield Pool(lambda batch: threads.submit(run, batch), lambda: jobs + 1, (WorkerDied,))
    finally:
        with lock:
            closing.set()
            for worker in workers.values():
                worker.stop()
        threads.shutdown(cancel_futures=True)


def _require_our_version(client: Any, workers: set[str]) -> None:
    """A worker with another release may fail to unpickle a batch, and would then leave the study waiting."""

    def version_there() -> str:  # it is nested, so that it travels by value and not by its name in wpccn
        import wpccn

        return wpccn.__version__

    answers = client.run(version_there, workers=sorted(workers), on_error="return")
    for worker, version in answers.items():
        if isinstance(version, ImportError):
            raise version
        if isinstance(version, str) and version != wpccn.__version__:
            raise InputError(
                f"the worker {worker} has wpccn {version}, but the study runs on {wpccn.__version__}: "
                "install the same release on every worker"
            )


@contextmanager
def cluster(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise SolverError("a scheduler needs Dask: `pip install distributed`") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    known: set[str] | None = None

    def width() -> int:
        nonlocal known
        workers = set(client.nthreads(callback_timeout=3 * _CONNECT_S))
        if known and (lost := known - workers):
            tell(
                f"the worker {some(sorted(lost), 3)} was lost; the scheduler still answers, "
                "and its trials run again"
            )
        if not workers and known != workers:
            tell(
                "the study is waiting for workers, of which the scheduler has none; "
                "start some with `dask worker`"
            )
        if new := workers - (known or set()):
            _require_our_version(client, new)
        known = workers
        return 2 * len(workers) + 1

    def tell(message: str) -> None:
        note(f"{time.strftime('%H:%M:%S')}: {message}")

    try:
        executor = client.get_executor(pure=False)
        yield Pool(lambda batch: executor.submit(run_apart, batch), width, (KilledWorker, WorkerDied))
    except Exception as error:
        is_lost = client.status != "running" or isinstance(error, OSError | CancelledError)
        if isinstance(error, InputError) or not (is_lost or isinstance(error, ImportError | RuntimeError)):
            raise
        cause = (
            f"the scheduler at {address} no longer answers"
            if is_lost
            else "a worker could not run a trial, and each needs wpccn installed"
        )
        raise SolverError(
            f"{cause} ({type(error).__name__}: {error}). The finished trials are saved, "
            "and the same command resumes"
        ) from None
    finally:
        client.close()
