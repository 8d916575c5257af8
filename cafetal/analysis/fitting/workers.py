"""Share a fit's tasks among threads. Kernels and NumPy release the GIL."""

import contextlib
import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

_SECONDS_BETWEEN_LINES = 10
Item = TypeVar("Item")
Answer = TypeVar("Answer")


class Workers:
    def __init__(self, pool: ThreadPoolExecutor | None = None, silent: bool = False) -> None:
        self._pool, self._last_line = pool, np.inf if silent else time.monotonic()

    def map(self, work: Callable[[Item], Answer], items: Sequence[Item]) -> Iterator[Answer]:
        """In order. A task may not use these same workers."""

        def quietly(item: Item) -> Answer:
            with np.errstate(all="ignore"):  # wild trials overflow
                return work(item)

        return self._pool.map(quietly, items) if self._pool and len(items) > 1 else map(quietly, items)

    def tell(self, progress: str) -> None:
        """Log how far the fit has come, now and then."""
        if time.monotonic() - self._last_line >= _SECONDS_BETWEEN_LINES:
            logging.getLogger("cafetal").info(progress)
            self._last_line = time.monotonic()

    def for_groups(self, work: Callable[[Item], Answer], groups: Sequence[Item]) -> list[Answer]:
        answers = []
        for answer in self.map(work, groups):
            answers.append(answer)
            self.tell(f"{len(answers):,} of {len(groups):,} groups")
        return answers


@contextlib.contextmanager
def started(count: int) -> Iterator[Workers]:
    pool = ThreadPoolExecutor(count, thread_name_prefix="cafetal") if count > 1 else None
    try:
        with warnings.catch_warnings():  # threads that parse equations at once can leave a filter behind
            yield Workers(pool)
    finally:
        if pool:
            pool.shutdown(wait=False, cancel_futures=True)
