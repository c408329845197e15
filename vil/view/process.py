"""The window's end of `live`: a process that draws what arrives on its standard input."""

import contextlib
import io
import os
import pickle
import queue
import sys
import threading
from typing import Any

import numpy as np
import pygame

from vil.errors import InputError
from vil.view.live import READY
from vil.view.player import Playhead, open_window, play
from vil.view.timeline import Heading, Outcome, Tick, Timeline

_SIMULATED_SPEED = 4.0


def main() -> None:
    try:
        open_window()
    except InputError as error:
        print(error, flush=True)
        return
    print(READY.decode(), flush=True)
    if sys.platform != "win32":
        os.nice(10)  # On a busy machine the drive comes first.
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox,), daemon=True).start()
    if (heading := inbox.get()) is not None:
        head = Playhead(Timeline(heading), _SIMULATED_SPEED)
        play(head, lambda: all(_take(inbox.get(), head) for _ in range(inbox.qsize())))


def _listen(inbox: "queue.SimpleQueue[Any]") -> None:
    """`None` tells that the run's process has gone."""
    # Not `sys.stdin`, whose lock this thread would hold when the interpreter shuts down.
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError), os.fdopen(os.dup(0), "rb") as pipe:
        while True:
            for message in pickle.load(pipe):
                inbox.put(message)
    inbox.put(None)


def _take(message: Any, head: Playhead) -> bool:
    timeline = head.timeline
    if isinstance(message, Tick):
        timeline.add(message)
    elif isinstance(message, Heading):
        timeline.heading = message
        head.speed = 1.0 if message.realtime else head.speed
    elif isinstance(message, Outcome):
        timeline.outcome = message
        head.restart_linger()
    elif isinstance(message, np.ndarray):
        jpeg = io.BytesIO()
        pygame.image.save(pygame.surfarray.make_surface(message.swapaxes(0, 1)), jpeg, "picture.jpg")
        timeline.add_picture(jpeg.getvalue())
    elif message is not None:
        timeline.plans.append(message)
    return message is not None


if __name__ == "__main__":
    main()
