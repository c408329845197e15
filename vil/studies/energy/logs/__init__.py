"""The one reader of recorded drives. `read.read_drive` is the way in.

A file becomes a `RawLog` of channels (`table`, over `vil.readers.tables`, or `buslogs`). `choose`
picks the speed and the battery's channels, and `clean` leaves out what cannot be true and finds
which way the current flows. `elevation` reads an altitude or a grade, if there is one.
Errors raised on the way do not name the file; `read_drive` adds that.
"""
