"""What a program or a unit says beside its answers."""

import sys

_PASSED_ON_BYTES = 200_000
_KEPT_BYTES, _KEPT_LINES = 600, 5


class ErrorOutput:
    """Passes it on to our own errors until it becomes a flood, and keeps its end for a message."""

    def __init__(self) -> None:
        self._end, self._room = b"", _PASSED_ON_BYTES

    def add(self, data: bytes) -> None:
        self._end = (self._end + data)[-_KEPT_BYTES:]
        if self._room > 0:
            sys.stderr.write(data[: self._room].decode(errors="replace"))
            self._room -= len(data)
            if self._room <= 0:
                sys.stderr.write(f"\nNo more of this is shown after {_PASSED_ON_BYTES // 1000} kB.\n")

    def ending(self) -> str:
        """A sentence to append to a message. Empty if nothing was said."""
        lines = [line.strip() for line in self._end.decode(errors="replace").splitlines() if line.strip()]
        text = "".join(filter(str.isprintable, " | ".join(lines[-_KEPT_LINES:]).expandtabs(1)))
        return f" Its error output ended: {text}" if text else ""
