"""`vil replay` as a plain function."""

import math
import os
import warnings
from pathlib import Path
from types import ModuleType

from vil.errors import InputError
from vil.loop.record.runs import Run, load_run
from vil.show.view.timeline import Timeline
from vil.system import plugins


def replay(
    run: Run | str | Path, *, speed: float = 1.0, at_s: float = 0.0, save: str | Path | None = None
) -> None:
    """Play a run in the window, and return when it ends or is closed.

    Args:
        run: A run, or its folder.
        speed: Times real time.
        at_s: Where to begin.
        save: A PNG file. With it, the picture at `at_s` is written instead, which needs no display.

    Raises:
        InputError: The run holds no drive, an argument is out of range, or pygame or a display is missing.
    """
    run = run if isinstance(run, Run) else load_run(run)
    timeline = Timeline.of(run)
    if not timeline.moments:
        raise InputError(f"{run.folder or 'This run'} holds no drive to play. {run.summary.reason}")
    if not 0 < speed < math.inf:
        raise InputError(f"--speed {speed:g}: it must be above 0. Real time is 1.")
    if not 0 <= at_s <= timeline.end_s:
        raise InputError(f"--at {at_s:g}: this run lasts from 0 to {timeline.end_s:g} s. Choose a time in it.")
    if save is not None and Path(save).suffix.lower() != ".png":
        raise InputError(f"--save {save}: the picture is a PNG file. End the name with .png.")
    pygame = require_pygame()
    from vil.show.view.dashboard import Dashboard
    from vil.show.view.player import Playhead, open_window, play

    if save is not None:
        try:
            with Path(save).open("wb") as file:
                pygame.image.save(Dashboard(timeline).draw(at_s), file, "picture.png")
        except OSError as error:
            raise InputError(f"{save}: cannot write it: {error.strerror}. Choose another --save.") from None
        return
    open_window()
    try:
        play(Playhead(timeline, speed, at_s))
    finally:
        pygame.display.quit()


def require_pygame() -> ModuleType:
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")  # Its greeting would land in our output.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "pkg_resources is deprecated")
        return plugins.require("pygame", "view")
