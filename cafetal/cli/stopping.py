"""Ctrl-C and SIGTERM, from the command's first moment to its last."""

import contextlib
import os
import signal
import sys
import threading
from types import FrameType

_NUMBERS = (signal.SIGINT, signal.SIGTERM)


class Interrupted(BaseException):
    """Raised by a signal. Typer would swallow a KeyboardInterrupt."""


class Signals:
    """Inside the block, the first signal raises `Interrupted`. A second one ends the process at once."""

    def __init__(self) -> None:
        self.received: str | None = None

    def __enter__(self) -> None:
        sys.unraisablehook = self._raise_again
        self._listen()

    def __exit__(self, *_: object) -> None:
        self._stop_listening()

    def _listen(self) -> None:
        for number in _NUMBERS:
            signal.signal(number, self._stop)

    def _stop_listening(self) -> None:
        for number in _NUMBERS:
            signal.signal(number, signal.SIG_DFL)

    def _stop(self, number: int, frame: FrameType | None) -> None:
        self._stop_listening()
        is_first, self.received = not self.received, signal.Signals(number).name
        if is_first:
            with contextlib.suppress(OSError):
                os.write(2, b"Stopping...\n")  # print cannot be called in the middle of another print
        raise Interrupted

    def _raise_again(self, lost: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception that arises in a destructor or a callback, as imports have."""
        if lost.exc_type is not Interrupted or not self.received:
            sys.__unraisablehook__(lost)
            return
        self._listen()
        again = threading.Timer(0.05, os.kill, (os.getpid(), signal.Signals[self.received]))
        again.daemon = True
        again.start()
