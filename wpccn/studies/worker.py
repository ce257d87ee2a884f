"""A local worker process, and its handle in the study's process. They talk over private pipes.

`multiprocessing` would import the user's script again in each worker, and gives up on a whole pool
when one worker dies.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading

from wpccn.studies.batches import Batch, BatchOutput, run_batch
from wpccn.studies.sources import Drawn
from wpccn.support import processes

_OWN = threading.local()


class WorkerDied(Exception):
    pass


class Worker:
    def __init__(self) -> None:
        self._process = processes.start(processes.python_command(__name__))

    def run(self, batch: Batch) -> BatchOutput:
        assert self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(pickle.dumps((sys.path, batch)))
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            raise WorkerDied from None

    def stop(self) -> None:
        self._process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(2)
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()  # type: ignore[union-attr]


def run_apart(batch: Batch) -> BatchOutput:
    """For a Dask worker: a user's function runs in a child, so that its crash costs the cluster nothing."""
    if not isinstance(batch.point.source, Drawn) and not any(method.function for method in batch.methods):
        return run_batch(batch)
    worker = _OWN.worker = getattr(_OWN, "worker", None) or Worker()
    try:
        return worker.run(batch)
    except WorkerDied:
        worker.stop()
        _OWN.worker = None
        raise


def _leave(*_: object) -> None:
    raise KeyboardInterrupt  # SystemExit would pass for the fault of a user's function


def main() -> None:
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # whatever a solver prints must not enter the pipe
    signal.signal(signal.SIGTERM, _leave)  # so that a solver's folder is removed
    with contextlib.suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while True:
            paths, batch = pickle.load(requests)
            sys.path += [path for path in paths if path not in sys.path]  # for what a user's function imports
            pickle.dump(run_batch(batch), answers)
            answers.flush()
