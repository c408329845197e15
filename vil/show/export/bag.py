"""`vil export` as a plain function."""

import heapq
import json
from collections.abc import Iterable
from pathlib import Path
from typing import IO, TYPE_CHECKING

from vil.errors import InputError
from vil.loop.record.runs import Run, load_run
from vil.readers.scenario.stored import dump_scenario
from vil.system.files import replacing

if TYPE_CHECKING:
    from vil.show.export.ros import Record

_LIBRARY = "vil export"
"""By this, in its header, an earlier export is known."""
_HEADER_BYTES = 64


def export(run: Run | str | Path, out: str | Path) -> Path:
    """Write a run as an MCAP file of ROS 2's standard messages, on the run's own clock.

    Args:
        run: A run, or its folder.
        out: The file, whose name ends with `.mcap`. It may replace an earlier export, but no other file.

    Returns:
        The file's path.

    Raises:
        InputError: The run cannot be opened or holds no drive, or the file cannot be written.
    """
    from vil.show.export.scene import Scene  # ROS's types are slow to import.
    from vil.show.export.signals import signal_topics

    path = Path(out)
    if path.suffix.lower() != ".mcap" or path.is_dir():
        raise InputError(f"--out {path}: the export is an MCAP file. Give a file's name that ends with .mcap.")
    run = run if isinstance(run, Run) else load_run(run)
    if not len(run.log["time_s"]):
        raise InputError(f"{run.folder or 'This run'} holds no drive to export. {run.summary.reason}")
    records = heapq.merge(*Scene(run).topics(), *signal_topics(run), key=lambda record: record.time_s)
    try:
        _check_replaceable(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            _write(file.buffer, run, records)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}. Choose another --out.") from None
    return path


def _check_replaceable(path: Path) -> None:
    if path.exists():
        with path.open("rb") as file:
            if (start := file.read(_HEADER_BYTES)) and _LIBRARY.encode() not in start:
                raise InputError(f"{path} is no earlier export of vil's, so it is kept. Choose another --out.")


def _write(file: IO[bytes], run: Run, records: Iterable["Record"]) -> None:
    from mcap.writer import Writer

    from vil.show.export.ros import TYPES, nanoseconds

    writer, schemas, channels = Writer(file), {}, {}
    writer.start(profile="ros2", library=_LIBRARY)
    writer.add_metadata(
        "vil", {"summary": json.dumps(run.summary.to_dict()), "scenario": dump_scenario(run.scenario)}
    )
    for time_s, topic, message in records:
        kind, time_ns = message.__msgtype__, nanoseconds(max(time_s, 0.0))
        if kind not in schemas:
            definition, _ = TYPES.generate_msgdef(kind, ros_version=2)
            schemas[kind] = writer.register_schema(kind, "ros2msg", definition.encode())
        if topic not in channels:
            channels[topic] = writer.register_channel(topic, "cdr", schemas[kind], {"offered_qos_profiles": ""})
        writer.add_message(channels[topic], time_ns, bytes(TYPES.serialize_cdr(message, kind)), time_ns)
    writer.finish()  # type: ignore[no-untyped-call]
