"""Cut the missing trials into batches, keep a pool busy, and run again what a dying worker lost."""

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

import numpy as np
from numpy.typing import NDArray

import wpccn
from wpccn.network.stack import Stack
from wpccn.studies.batches import Batch, BatchOutput, failed
from wpccn.studies.plan import Plan
from wpccn.studies.pools import Pool
from wpccn.studies.problems import has_orders
from wpccn.support import jit

# Long enough to hide the cost of sending, short enough that a kill loses little.
_BATCH_S = 0.25
_LARGEST_BATCH = 2_000
_MOST_DEATHS = 3


def dispatch(plan: Plan, missing: NDArray[np.bool_], pool: Pool) -> Iterator[BatchOutput]:
    """The rows for `missing`, which is by point, trial and method, in the order in which they finish."""
    sizes = [1] * len(plan.points)
    fresh = _batches(plan, missing, sizes)
    again: list[tuple[int, Batch, int]] = []
    under_way: dict[Future[BatchOutput], tuple[int, Batch, int]] = {}
    while True:
        for _ in range(pool.width() - len(under_way)):
            if job := again.pop() if again else next(fresh, None):
                under_way[pool.submit(job[1])] = job
        if not under_way:
            return
        for future in wait(under_way, timeout=5, return_when=FIRST_COMPLETED).done:
            point, batch, deaths = under_way.pop(future)
            try:
                rows = future.result()
            except pool.deaths:
                if deaths + 1 == _MOST_DEATHS:
                    yield failed(batch, f"the process that ran it died, {_MOST_DEATHS} times")
                else:  # one by one the second time, so that a fatal solve takes no others with it
                    again += [(point, part, deaths + 1) for part in (_singles(batch) if deaths else [batch])]
                continue
            fitting = int(_BATCH_S * len(batch.trials) / max(rows.time_s, 1e-6))
            sizes[point] = max(1, min(fitting, 8 * len(batch.trials), _LARGEST_BATCH))
            yield rows


def _batches(plan: Plan, missing: NDArray[np.bool_], sizes: list[int]) -> Iterator[tuple[int, Batch, int]]:
    """Consecutive trials that lack the same methods. `sizes` is read as each batch is cut."""
    for index, (point, wanted) in enumerate(zip(plan.points, missing, strict=True)):
        changes = np.flatnonzero((wanted[1:] != wanted[:-1]).any(axis=1)) + 1
        for start, end in zip([0, *changes.tolist()], [*changes.tolist(), len(wanted)], strict=True):
            while start < end and wanted[start].any():
                trials = range(start, min(start + sizes[index], end))
                source = point.source.part(trials) if isinstance(point.source, Stack) else point.source
                part = point._replace(source=source)
                yield (
                    index,
                    Batch(
                        wpccn.__version__,
                        plan.seed,
                        part,
                        plan.methods,
                        trials,
                        wanted[start : trials.stop],
                        jit.Mode.compiled,
                        has_orders(plan.identity),
                        plan.dataset,
                    ),
                    0,
                )
                start = trials.stop


def _singles(batch: Batch) -> Iterator[Batch]:
    for t, m in np.argwhere(batch.wanted):
        only = np.arange(len(batch.methods)) == m
        yield batch._replace(trials=batch.trials[t : t + 1], wanted=only[None, :])
