"""Progress on standard error: a bar on a terminal or in a notebook, and plain lines in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from cafetal.kernels.signals import COMPILE_LISTENERS

_SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_REDRAWS = 10, 0.2
_BAR_WIDTH = 30


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


class Progress:
    """Also keeps how many members were computed, and in how long, apart from compiling."""

    def __init__(self) -> None:
        self.computed, self.seconds = 0, 0.0
        self._compiling, self._compiling_since = 0.0, 0.0

    def _hear_of_compiling(self, begins: bool) -> None:
        if not begins:
            self._compiling += time.monotonic() - self._compiling_since
            return
        if not self._compiling:
            say("Compiling the model. Later runs will reuse it.")
        self._compiling_since = time.monotonic()

    @contextlib.contextmanager
    def __call__(self, total: int, already: int) -> Iterator[Callable[[int], None]]:
        if already:
            say(f"Resuming: {already:,} of {total:,} members are already done.")
        began = time.monotonic()
        with contextlib.ExitStack() as stack:
            COMPILE_LISTENERS.append(self._hear_of_compiling)
            stack.callback(COMPILE_LISTENERS.remove, self._hear_of_compiling)
            show = stack.enter_context(_display()(total, already))

            def advance(members: int) -> None:
                self.computed += members
                self.seconds = time.monotonic() - began - self._compiling
                show(already + self.computed)

            yield advance

    def speed(self) -> str:
        if not self.computed:
            return "Nothing was left to compute."
        speed = self.computed / self.seconds
        compiling = f" Compiling took {self._compiling:.2g} s more." if self._compiling else ""
        return f"Took {self.seconds:.3g} s: {speed:,.{0 if speed >= 10 else 2}f} members a second.{compiling}"


def _display() -> Callable[[int, int], contextlib.AbstractContextManager[Callable[[int], None]]]:
    if "ipykernel" in sys.modules:
        return _redrawn_line
    return _bar if sys.stderr.isatty() else _lines


@contextlib.contextmanager
def _bar(total: int, already: int) -> Iterator[Callable[[int], None]]:
    import rich.console
    import rich.progress

    with rich.progress.Progress(console=rich.console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task(f"{total:,} members", total=total, completed=already)
        yield lambda done: bar.update(task, completed=done)


@contextlib.contextmanager
def _redrawn_line(total: int, already: int) -> Iterator[Callable[[int], None]]:
    """Every notebook obeys a carriage return, while Rich's bar needs widgets there."""
    width = 0

    def draw(done: int, text: str) -> None:
        nonlocal width
        width, filled = max(width, len(text)), _BAR_WIDTH * done // total
        print(f"\r[{'#' * filled:{_BAR_WIDTH}}] {text:{width}}", end="", file=sys.stderr, flush=True)

    try:
        yield _now_and_then(total, _SECONDS_BETWEEN_REDRAWS, draw)
    finally:
        if width:
            say("")


@contextlib.contextmanager
def _lines(total: int, already: int) -> Iterator[Callable[[int], None]]:
    yield _now_and_then(total, _SECONDS_BETWEEN_LINES, lambda done, text: say(text))


def _now_and_then(total: int, seconds: float, tell: Callable[[int, str], None]) -> Callable[[int], None]:
    """The estimate counts from the first finished batch, since workers may have had to start and compile."""
    last = time.monotonic()
    first: tuple[float, int] | None = None

    def show(done: int) -> None:
        nonlocal last, first
        now = time.monotonic()
        first = first or (now, done)
        if now - last >= seconds or done == total:
            elapsed, gained = now - first[0], done - first[1]
            left = (
                f", about {elapsed * (total - done) / gained:,.0f} s to go" if gained and done < total else ""
            )
            tell(done, f"{done:,} of {total:,} members ({100 * done // total}%){left}")
            last = now

    return show
