"""What a run shows while it works: on standard error, or as a notebook's widget."""

import sys
import time
import warnings
from typing import Any

from lcu_cirq import checks

PATIENCE_SECONDS = 2.0


def tqdm(*arguments: Any, **options: Any) -> Any:
    with warnings.catch_warnings():
        # A notebook without widgets gets a text bar, which needs no apology.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm import auto

    return auto.tqdm(*arguments, **options)


class Progress:
    """A bar for each round: always, never, or for None once the run has taken a while."""

    def __init__(self, show: bool | None) -> None:
        self._show = show if show is None else checks.flag("progress", show)
        self._start = time.monotonic()

    def bar(self, number: int, done: int, total: int) -> Any:
        """A tqdm bar over the circuits of a round."""
        patience = max(self._start + PATIENCE_SECONDS - time.monotonic(), 0)
        is_watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
        return tqdm(
            desc=f"round {number + 1}" if number else "running",
            initial=done,
            total=total,
            unit=" circuits",
            disable=self._show is False or sys.stderr is None,
            delay=0 if self._show else patience,
            mininterval=0.1 if is_watched else 1.0,
            miniters=0,
            smoothing=0,
        )


def say(message: str) -> None:
    """Explains a wait, whether or not there is a bar."""
    print(message, file=sys.stderr, flush=True)
