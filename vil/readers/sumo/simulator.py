"""The one SUMO simulation that a process can hold."""

import contextlib
import itertools
import tempfile
import threading
import weakref
from collections.abc import Callable, Mapping
from pathlib import Path

from vil.errors import InputError
from vil.system import plugins

STEP_S = 0.1
STEPS_PER_S = round(1 / STEP_S)
ERRORS = "errors.txt"
"""In the scratch folder, for a process that is SUMO's alone to send its error output to."""
_WAIT_S = 600
_DEEPEST_FOLDER = 64
_ALWAYS = {
    "step-length": STEP_S,
    "step-method.ballistic": True,  # Else each step's distance is taken at its final speed.
    "xml-validation": "never",
    "xml-validation.net": "never",
    "xml-validation.routes": "never",
    "no-step-log": True,
    "no-warnings": True,
}

_turn = threading.Lock()
"""libsumo is a set of static functions, so threads take turns."""
_holder: list[int] = []
"""The thread whose turn it is."""


def command_line(options: Mapping[str, object]) -> list[str]:
    pairs = ((f"--{key}", str(value)) for key, value in {**_ALWAYS, **options}.items())
    return ["sumo", *itertools.chain.from_iterable(pairs)]


def _prefix_into(folder: Path) -> str:
    """SUMO puts a prefix before the name of every file that it writes, whoever has asked for that file.

    This one climbs from wherever the file was meant to go up to the root, and from there down to `folder`.
    """
    return "../" * _DEEPEST_FOLDER + folder.resolve().relative_to(folder.resolve().anchor).as_posix() + "/"


class Simulator:
    """A running SUMO. It is closed by `close`, or else when it is no longer referred to.

    Attributes:
        sumo: The module `libsumo`.
        scratch: A folder that lasts as long as the simulation. SUMO can write nowhere else.
        errors: What `libsumo` raises.
    """

    def __init__(self, write_input: Callable[[Path], Mapping[str, object]]) -> None:
        """`write_input` puts any files into the folder that it is given, and returns SUMO's options."""
        self.sumo = sumo = plugins.require("libsumo", "sumo")
        self.errors: tuple[type[Exception], ...] = sumo.TraCIException, sumo.FatalTraCIError
        with contextlib.ExitStack() as cleanup:
            mine = threading.get_ident() not in _holder and _turn.acquire(timeout=_WAIT_S)
            if mine:
                _holder.append(threading.get_ident())
                cleanup.callback(_turn.release)
                cleanup.callback(_holder.clear)
            if not mine or sumo.simulation.isLoaded():
                raise InputError(
                    "SUMO runs one simulation in a process, and one is open. Close that one first."
                )
            self.scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="vil-sumo-")))
            options = {**write_input(self.scratch), "output-prefix": _prefix_into(self.scratch)}
            cleanup.callback(sumo.close)
            try:
                sumo.start(command_line(options))
            except self.errors as error:
                raise InputError(f"SUMO refused this scenario: {self.explain(error)}") from None
            self.close = weakref.finalize(self, cleanup.pop_all().close)

    def explain(self, error: Exception) -> str:
        """SUMO often prints the cause, and raises no more than "Process Error"."""
        logged = ""
        with contextlib.suppress(OSError):
            logged = (self.scratch / ERRORS).read_text(encoding="utf-8", errors="replace")
        logged = logged.replace("Error: ", "").replace(_prefix_into(self.scratch), "")
        return " ".join((logged or str(error)).split())[:600]
