"""The window's end of `live`: a process that draws what it is sent."""

import contextlib
import io
import os
import queue
import sys
import threading
from typing import Any

import numpy as np
import pygame

from vil.errors import InputError
from vil.show.view.player import Playhead, open_window, play
from vil.show.view.timeline import Banner, Heading, LightNews, Tick, Timeline
from vil.system.child import Channel, ChannelClosedError

_SIMULATED_SPEED = 4.0


def main(channel: Channel) -> None:
    """The first answer is `None`, or why there is no window."""
    try:
        open_window()
    except InputError as error:
        return channel.send(str(error))
    channel.send(None)
    if sys.platform != "win32":
        os.nice(10)  # On a busy machine the drive comes first.
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(channel, inbox), daemon=True).start()
    if (heading := inbox.get()) is not None:
        head = Playhead(Timeline(heading), _SIMULATED_SPEED)
        play(head, lambda: all(_take(inbox.get(), head) for _ in range(inbox.qsize())))


def _listen(channel: Channel, inbox: "queue.SimpleQueue[Any]") -> None:
    """`None` tells that the run's process has gone."""
    with contextlib.suppress(ChannelClosedError):
        while True:
            for message in channel.receive():
                inbox.put(message)
    inbox.put(None)


def _take(message: Any, head: Playhead) -> bool:
    timeline = head.timeline
    if isinstance(message, Tick):
        timeline.add(message)
    elif isinstance(message, LightNews):
        timeline.hear(message)
    elif isinstance(message, Heading):
        timeline.heading = message
        head.speed = 1.0 if message.realtime else head.speed
    elif isinstance(message, Banner):
        timeline.banner = message
        head.restart_linger()
    elif isinstance(message, np.ndarray):
        jpeg = io.BytesIO()
        pygame.image.save(pygame.surfarray.make_surface(message.swapaxes(0, 1)), jpeg, "picture.jpg")
        timeline.pictures.append((timeline.end_s, jpeg.getvalue()))
    elif message is not None:
        timeline.plans.append(message)
    return message is not None
