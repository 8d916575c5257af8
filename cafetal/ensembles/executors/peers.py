"""Check that a Dask scheduler and its workers can be reached, and have this run's Python and code.

Only functions that can be imported are sent, by name. Dask would send any other as bytecode, which crashes
another version of Python.
"""

import asyncio
import concurrent.futures
import functools
import logging
import platform
import time
from collections.abc import Awaitable, Callable, Coroutine
from typing import TYPE_CHECKING, Any

from cafetal.ensembles import provenance
from cafetal.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Client

_LOG = logging.getLogger(__name__)
_RETRY_SECONDS = 1.0
#: Calls a function in another process.
_Call = Callable[[Callable[[], str]], Awaitable[str]]


def require_same(who: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise InputError(
            f"{who} has {theirs}, but this run needs {ours}. Install the same version everywhere."
        )


def _minor(version: str) -> str:
    return f"Python {'.'.join(version.split('.')[:2])}"


async def _require_same_software(who: str, python: str, call: _Call) -> None:
    require_same(who, _minor(python), _minor(platform.python_version()))
    try:
        code = await call(provenance.code)
    except (ImportError, AttributeError) as error:
        code = f"no cafetal that it can use ({error})"
    require_same(who, code, provenance.code())


class Peers:
    """Checks the scheduler at once, and each worker in the background when it joins."""

    def __init__(self, client: "Client", patience: float) -> None:
        self._client, self._patience = client, patience
        self._checks: dict[str, concurrent.futures.Future[None]] = {}
        self._silent_since: dict[str, float] = {}
        self._start(self._check_scheduler()).result()
        #: The threads of every worker that the scheduler lists.
        self.workers: dict[str, int] = {}
        self._has_begun = False

    def _start(self, check: Coroutine[None, None, None]) -> "concurrent.futures.Future[None]":
        loop: Any = self._client.loop
        return asyncio.run_coroutine_threadsafe(check, loop.asyncio_loop)

    async def _check_scheduler(self) -> None:
        call = functools.partial(self._client.run_on_scheduler, asynchronous=True)
        await _require_same_software("the scheduler", await call(platform.python_version), call)

    async def _check_worker(self, address: str) -> None:
        async def call(function: Callable[[], str]) -> str:
            return (await self._client.run(function, workers=[address], asynchronous=True))[address]

        has_warned = False
        while True:
            try:
                python = await call(platform.python_version)
                self._silent_since.pop(address, None)
                return await _require_same_software(f"worker {address}", python, call)
            except OSError:
                await asyncio.sleep(_RETRY_SECONDS)
                self._silent_since.setdefault(address, time.monotonic())
                if not has_warned and address in self.workers:
                    _LOG.warning("The scheduler cannot reach worker %s. Still trying.", address)
                    has_warned = True

    def threads(self, wait: float) -> int:
        """How many threads have passed the checks. It is 0 until all of the first workers have.

        Until then, each call waits up to `wait` seconds for them.
        """
        self.workers = self._client.nthreads()
        for address in self._checks.keys() - self.workers.keys():
            self._checks.pop(address).cancel()
        for address in self.workers.keys() - self._checks.keys():
            self._silent_since[address] = time.monotonic()
            self._checks[address] = self._start(self._check_worker(address))
        if not self._has_begun:
            concurrent.futures.wait(self._checks.values(), wait)
        passed = [address for address, check in self._checks.items() if check.done()]
        for address in passed:
            self._checks[address].result()
        self._require_reachable()
        self._has_begun |= len(passed) == len(self.workers) > 0
        return sum(self.workers[address] for address in passed) if self._has_begun else 0

    def _require_reachable(self) -> None:
        now = time.monotonic()
        silent = [each for each in self.workers if now - self._silent_since.get(each, now) > self._patience]
        if silent:
            others = f", nor {len(silent) - 1:,} more" * (len(silent) > 1)
            raise RunError(
                f"the scheduler could not reach worker {silent[0]} in {self._patience:g} s{others}. Workers "
                "connect to the scheduler, and it must connect back. Open the workers' ports, or have them "
                "listen on a network that it can reach (cluster.interface, or --interface of `dask worker`). "
                "Finished batches are kept."
            )

    def close(self) -> None:
        for check in self._checks.values():
            check.cancel()
