"""Writes scenarios/tram-crossing.csv.gz, an hour of an invented junction."""

from pathlib import Path

from benchmarks.standins.junction import write_recording

FILE = Path(__file__).parent.parent / "scenarios" / "tram-crossing.csv.gz"


def main(out: Path = FILE) -> None:
    write_recording(out, span_s=3600)
