"""Users' tables, and runs in and out as CSV."""
