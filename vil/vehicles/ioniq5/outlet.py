"""A queue with a thread behind it, so that no disk, pipe or terminal can hold up the sender."""

import queue
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Outlet(Generic[Item]):
    """Keeps what is put in until `start`. After a write fails, the rest is dropped."""

    def __init__(self) -> None:
        self._items: queue.SimpleQueue[Item | None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self.error: OSError | None = None

    def start(self, write: Callable[[list[Item]], None]) -> None:
        self._thread = threading.Thread(target=self._drain, args=(write,), daemon=True)
        self._thread.start()

    def put(self, item: Item) -> None:
        if self.error is None:
            self._items.put(item)

    def close(self, wait_s: float) -> None:
        self._items.put(None)
        if self._thread is not None:
            self._thread.join(wait_s)

    def _drain(self, write: Callable[[list[Item]], None]) -> None:
        batch: list[Item | None] = []
        while None not in batch and self.error is None:
            batch = [self._items.get(), *(self._items.get() for _ in range(self._items.qsize()))]
            try:
                write([item for item in batch if item is not None])
            except OSError as error:
                self.error = error
