"""What a run shows while it works: on standard error, or as a notebook's widget."""

import sys
import time
import warnings
from typing import Any

from lcu_cirq import checks

PATIENCE_SECONDS = 2.0
_LOG_SECONDS = 30.0


class _Log:
    """Standard error as a pipe or a file: a bar's first and last state, and a few in between."""

    def __init__(self) -> None:
        self._stream, self._latest, self._due = sys.stderr, "", 0.0
        self._written = ""

    def write(self, text: str) -> None:
        self._latest = text.strip() or self._latest
        if self._latest != self._written and ("\n" in text or time.monotonic() >= self._due):
            self._stream.write(f"{self._latest}\n")
            self._written, self._due = self._latest, time.monotonic() + _LOG_SECONDS

    def flush(self) -> None:
        self._stream.flush()


def tqdm(*arguments: Any, **options: Any) -> Any:
    """A tqdm bar, which is whole lines where no terminal or notebook can redraw it."""
    if sys.stderr and not sys.stderr.isatty() and "ipykernel" not in sys.modules:
        options |= {"file": _Log(), "position": 0, "ascii": True}
        if options.get("disable", False) is None:
            options["disable"] = True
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
        return tqdm(
            desc=f"round {number + 1}" if number else "running",
            initial=done,
            total=total,
            unit=" circuits",
            disable=self._show is False or sys.stderr is None,
            delay=0 if self._show else patience,
            miniters=0,
            smoothing=0,
        )


def say(message: str) -> None:
    """Explains a wait, whether or not there is a bar."""
    print(message, file=sys.stderr, flush=True)
