"""Cuts a byte stream at a delimiter, holding a bounded amount."""


class Splitter:
    def __init__(self, delimiter: bytes, max_bytes: int) -> None:
        self._delimiter = delimiter
        self._max_bytes = max_bytes
        self._unfinished = b""
        self._overflowed = False

    def feed(self, data: bytes) -> list[bytes | None]:
        """The pieces that `data` completes, with None, once, in place of each that is too long."""
        *finished, self._unfinished = (self._unfinished + data).split(self._delimiter)
        if self._overflowed and finished:
            del finished[0]
            self._overflowed = False
        pieces = [piece if len(piece) <= self._max_bytes else None for piece in finished]
        if len(self._unfinished) > self._max_bytes:
            if not self._overflowed:
                pieces.append(None)
            self._unfinished, self._overflowed = b"", True
        return pieces
