"""The one reader of users' tables, as text, a workbook or Parquet. `files.open_table` is the way in.

It finds the header and loads columns; `cells` and `times` read their numbers and clocks. What the columns mean
is for the caller, who describes the table that it looks for as a `Subject`. Errors do not name the file.
"""
