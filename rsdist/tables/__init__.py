"""Users' tables, and runs in and out as CSV. It knows no study and no store.

`reader.read_table` opens a file of any kind, and `layout/` finds the table in it. The files named `run_*` are about
tables with a row for each run.
"""
