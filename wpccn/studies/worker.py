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

from wpccn.studies.batches import Batch, Rows, run_batch
from wpccn.support import processes

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class WorkerDied(Exception):
    pass


class Worker:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            processes.python_command(__name__),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=dict.fromkeys(_THREAD_SETTINGS, "1") | dict(os.environ),
            start_new_session=True,  # Ctrl-C is for the study, which then stops its workers
            preexec_fn=processes.die_with_parent(),
        )

    def run(self, batch: Batch) -> Rows:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(batch, self._process.stdin)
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


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must not enter the pipe
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that a solver's folder is removed
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            pickle.dump(run_batch(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()
