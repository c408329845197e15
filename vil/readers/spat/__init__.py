"""Real traffic lights: their recordings, and the messages that they send. `read_recording` is the way in.

Each form of file (`table`, `events`, or `captures` of `messages`) is reduced to the same rows, and `timeline`
makes each signal group's history of those. Errors on the way do not name the file; `read_recording` adds that.
"""

from vil.readers.spat.read import read_recording
from vil.readers.spat.recording import Recording
from vil.readers.spat.stored import write_table

__all__ = ["Recording", "read_recording", "write_table"]
