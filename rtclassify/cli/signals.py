"""Ctrl-C and SIGTERM end a command at once and in good order, which clears away its unfinished files."""

import _thread
import signal
import sys
import threading
from typing import Any

RETRY_S = 0.05


def end_on_signals() -> None:
    """A command with its own way of stopping, such as the station, replaces the handlers."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    usual = sys.unraisablehook

    def signal_again(lost: Any) -> None:
        """Python drops an exception that arises in a callback or a finaliser, as while numba compiles."""
        if isinstance(lost.exc_value, KeyboardInterrupt | SystemExit):
            number = signal.SIGTERM if isinstance(lost.exc_value, SystemExit) else signal.SIGINT
            threading.Timer(RETRY_S, _thread.interrupt_main, [number]).start()
        else:
            usual(lost)

    sys.unraisablehook = signal_again
