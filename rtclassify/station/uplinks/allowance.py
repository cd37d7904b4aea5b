"""A cap on how often something may happen."""


class Allowance:
    """A token bucket that starts full, and refills in `window_s`."""

    def __init__(self, window_s: float) -> None:
        self._window_s, self._spent, self._at = window_s, 0.0, 0.0

    def take(self, most: int, now: float) -> bool:
        self._spent, self._at = max(self._spent - (now - self._at) * most / self._window_s, 0.0), now
        if self._spent + 1 > most:
            return False
        self._spent += 1
        return True
