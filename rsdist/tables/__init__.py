"""Users' tables, and runs in and out as CSV. It knows no study and no store.

`reader.read_table` is the one reader, for `data` files and imported runs alike. The files named `run_*` are about
tables with a row for each run.
"""
