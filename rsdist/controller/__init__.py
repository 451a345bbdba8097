"""The one loop, under the command line and `minimize` alike: ask, look up, submit, run, record, tell."""
