"""The commands say on standard error what the library logs."""

import logging

from cafetal.api.progress import say


class Speaker(logging.Handler):
    """Says what the library logs."""

    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def say_what_is_logged() -> None:
    log = logging.getLogger("cafetal")
    log.setLevel(logging.INFO)
    log.addHandler(Speaker())
