"""Another program, spoken to in lines on its standard streams. It needs Linux or macOS."""

import contextlib
import os
import select
import shutil
import subprocess
import time
from pathlib import Path

from vil.errors import InputError
from vil.system.child import CrashError, cause_of
from vil.system.error_output import ErrorOutput
from vil.system.watchdog import ExplainedInterrupt

_GLANCE_MS = 50
_CLOSING_S = 5.0
_PIPE_BYTES = 1 << 16
_LONGEST_LINE_BYTES = 1 << 20
ONE_LINE = "Answer each observation with one line and the mission with none. Print all else to standard error."
# C and Python hold back what they print to a pipe, unless they are told not to.
_LINE_BUFFERED = ["stdbuf", "-oL"] if shutil.which("stdbuf") else []
_ENVIRONMENT = {"PYTHONUNBUFFERED": "1", "ASAN_OPTIONS": "verify_asan_link_order=0"}  # ASan refuses stdbuf.
_TETHER = 'read _; kill -s KILL -- "-$0" 2>/dev/null'
"""Ends a group of processes once it reads a line, or its input closes because we were killed outright."""


def check_program(path: Path) -> None:
    """Refuse a file that this system cannot run."""
    try:
        with path.open("rb") as file:
            head = file.readline(256)
    except OSError as error:
        raise InputError(f"{path}: cannot run this program: {error.strerror}. Check the path.") from None
    if os.name != "posix":
        raise InputError(f"{path}: a program can be the agent on Linux and macOS only. Use WSL, or an FMU.")
    if head.startswith(b"MZ"):
        raise InputError(f"{path}: this program is built for Windows. Compile it on this machine.")
    if head.startswith(b"#!") and head.endswith(b"\r\n"):
        raise InputError(f"{path}: this script has Windows line ends, so it cannot run. Save it with LF.")
    if head.startswith(b"#!") and not shutil.which(runner := os.fsdecode(b"".join(head[2:].split()[:1]))):
        raise InputError(
            f"{path}: its first line asks for {runner}, which is not here. Install it, or mend that."
        )
    if not os.access(path, os.X_OK):
        raise InputError(f"{path} is not executable. Name a compiled program, or make a script so by chmod +x.")


class Program:
    """`ask` raises `CrashError`. A hang is left to the watchdog, as that of any agent is."""

    def __init__(self, path: Path) -> None:
        pipe = subprocess.PIPE
        self._cleanup = contextlib.ExitStack()
        self._process = process = self._cleanup.enter_context(
            subprocess.Popen(
                [*_LINE_BUFFERED, path],
                stdin=pipe,
                stdout=pipe,
                stderr=pipe,
                env=_ENVIRONMENT | dict(os.environ),
                start_new_session=True,
            )
        )
        tether = subprocess.Popen(
            ["/bin/sh", "-c", _TETHER, str(process.pid)], stdin=pipe, start_new_session=True
        )
        self._cleanup.callback(tether.communicate, b"\n")
        streams = process.stdin, process.stdout, process.stderr
        self._input, self._output, self._errors = (stream.fileno() for stream in streams if stream)
        os.set_blocking(self._input, False)
        self._open, self._poll = {self._output, self._errors}, select.poll()
        for stream in self._open:
            self._poll.register(stream, select.POLLIN)
        self._unsent, self._printed, self._error_output = bytearray(), b"", ErrorOutput()
        self._idle = True

    def tell(self, line: bytes) -> None:
        """What does not fit in the pipe yet is sent while an answer is awaited."""
        self._unsent += line
        self._send()

    def ask(self, line: bytes) -> bytes:
        """The next line that it prints, blank ones aside."""
        self._idle = False
        try:
            self.tell(line)
            self._listen(_GLANCE_MS)
            while b"\n" not in self._printed:
                self._check_alive()
                self._listen(_GLANCE_MS)
        except KeyboardInterrupt as interrupt:
            unended = f" It printed {_quoted(self._printed)}." if self._printed else ""
            advice = f"{unended} A program must end its answer with a newline, and flush its output."
            raise ExplainedInterrupt(interrupt, advice + self._error_output.ending()) from None
        answer, _, rest = self._printed.partition(b"\n")
        self._printed, self._idle = rest.lstrip(), True
        return answer

    def check_silent(self) -> None:
        """After an answer. One line too many would make each later answer that of the step before."""
        if self._printed:
            raise self.refusal(self._printed, "unasked")
        if self._unsent:
            raise self._failure(f"returned a line before it had read the observation. {ONE_LINE}")

    def refusal(self, line: bytes, why: str) -> CrashError:
        return self._failure(f"returned {_quoted(line)}, {why}. {ONE_LINE}")

    def close(self) -> bytes:
        """End its input, and soon after it and all that it has started. Returns what it printed meanwhile."""
        with self._cleanup:
            if not self._idle:
                return b""
            self._idle, until_s = False, time.monotonic() + _CLOSING_S
            while self._process.poll() is None:
                if not self._unsent and self._process.stdin is not None:
                    self._process.stdin.close()
                if time.monotonic() > until_s:
                    raise self._failure(f"had not ended {_CLOSING_S:g} s after its input did, and was killed.")
                self._listen(_GLANCE_MS if self._open else 1)
            if self._process.returncode:
                raise self._death()
            self._drain()
            return self._printed

    def _send(self) -> None:
        try:
            del self._unsent[: os.write(self._input, self._unsent)]
        except BlockingIOError:
            pass
        except BrokenPipeError:  # How it ended says more.
            self._unsent.clear()

    def _listen(self, limit_ms: int) -> None:
        """Wait for any of its streams. All three are served together, so that none can fill up and block it."""
        if sending := bool(self._unsent):
            self._poll.register(self._input, select.POLLOUT)
        for stream, _ in self._poll.poll(limit_ms):
            if stream == self._input:
                self._send()
            elif not (data := os.read(stream, _PIPE_BYTES)):
                self._poll.unregister(stream)
                self._open.remove(stream)
            elif stream == self._errors:
                self._error_output.add(data)
            elif len(self._printed) <= _LONGEST_LINE_BYTES:
                self._printed = (self._printed + data).lstrip()
        if sending:
            self._poll.unregister(self._input)

    def _drain(self) -> None:
        """One read empties a pipe."""
        self._listen(0)

    def _check_alive(self) -> None:
        """Its streams cannot tell, since a child that outlives it holds them open."""
        if len(self._printed) > _LONGEST_LINE_BYTES:
            raise self.refusal(self._printed, "and a megabyte more without a newline")
        if self._process.poll() is not None:
            self._drain()
            if b"\n" not in self._printed:
                raise self._death()

    def _death(self) -> CrashError:
        return self._failure(f"crashed its process ({cause_of(self._process.returncode)}).")

    def _failure(self, text: str) -> CrashError:
        self._idle = False
        self._drain()
        return CrashError(text + self._error_output.ending())


def _quoted(line: bytes) -> str:
    text = line.strip().partition(b"\n")[0].decode(errors="replace")
    return repr(text[:80] + "…" * (len(text) > 80))
