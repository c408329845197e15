"""The one reader of users' tables, as text, a workbook or Parquet. `files.open_table` is the way in.

It finds the header and loads columns; `names`, `cells` and `times` read their labels, numbers and clocks. The
caller describes the table that it looks for as a `Subject`. Errors do not name the file.
"""
