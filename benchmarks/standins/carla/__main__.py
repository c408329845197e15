"""The stand-in's two sockets."""

import contextlib
import os
import socket
import struct
import sys
import threading
import time

import msgpack

from benchmarks.standins.carla.world import RefusalError, World


def serve(listener, handle):
    def guarded(link):
        with link, contextlib.suppress(OSError):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            handle(link)

    while True:
        threading.Thread(target=guarded, args=(listener.accept()[0],), daemon=True).start()


def answer_calls(link):
    requests = msgpack.Unpacker()
    while data := link.recv(1 << 20):
        requests.feed(data)
        for _, number, method, ((unawaited,), *arguments) in requests:
            if method not in ("reset", "change", "inspect"):
                time.sleep(world.quirks.call_delay_s)
                while world.quirks.silent:
                    time.sleep(0.05)
            with lock:
                if unawaited and world.loses_call():
                    continue
                result = call(method, arguments)
            if not unawaited:
                link.sendall(msgpack.packb([1, number, None, result]))
            if method == "tick_cue":  # As on a real server, the frame follows the reply.
                with lock:
                    world.advance()


def call(method, arguments):
    world.calls[method] += 1
    try:
        if method in world.quirks.refuses or not hasattr(world, f"on_{method}"):
            raise RefusalError(f"{method} is not available")
        value = getattr(world, f"on_{method}")(*arguments)
    except RefusalError as error:
        return [[True if method in world.VOID else 0, [str(error)]]]
    if method == "apply_batch":
        return value
    return [[False]] if method in world.VOID else [[1, value]]


def stream(link):
    (stream_id,) = struct.unpack("<I", link.recv(4, socket.MSG_WAITALL).ljust(4, b"\xff"))
    with lock:
        world.subscribe(stream_id, link)
    try:
        link.recv(1)
    finally:
        with lock:
            world.subscribers.pop(link, None)


def run_freely():
    while True:
        time.sleep(0.02)
        with lock:
            if not world.settings[0] and not world.quirks.silent:
                world.advance()


calls, streams = (socket.create_server(("127.0.0.1", 0)) for _ in range(2))
lock = threading.Lock()
world = World(sys.argv[1] if sys.argv[1:] else "0.9.16", streams.getsockname()[1])
for target, *given in ((serve, calls, answer_calls), (serve, streams, stream), (run_freely,)):
    threading.Thread(target=target, args=given, daemon=True).start()
print(calls.getsockname()[1], flush=True)
sys.stdin.read()
os._exit(0)
