"""Runs that are under way, or were stopped."""

import contextlib
import re
import subprocess
import time

import pytest

from cafetal.api import runs
from cafetal.api.sources import find_study
from tests.helpers import COMMAND

ode_only = pytest.mark.parametrize("kind", ["ode"])


def journal(out):
    with contextlib.suppress(FileNotFoundError):
        return re.findall(
            r"^batch (\d+) \d+$", (out.parent / f"{out.name}.partial" / "journal").read_text(), re.M
        )
    return []


def started(study, out, batches):
    """A run that has finished so many more batches."""
    target = len(journal(out)) + batches
    run = subprocess.Popen(
        [*COMMAND, "run", study, "-o", out, "--workers=1"], stderr=subprocess.PIPE, text=True
    )
    while len(journal(out)) < target and run.poll() is None:
        time.sleep(0.001)
    return run


def interrupted(study, out, batches=5):
    """Stop a run in this process as Ctrl-C would, from inside its progress report."""
    done = []

    def advance(members):
        done.append(members)
        if len(done) == batches:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        plan = runs.plan_for(find_study(study), out)
        runs.to_file(plan, out, runs.Place(1), False, lambda *_: contextlib.nullcontext(advance))
    return plan
