"""What the commands show in a terminal or a log. Commands import these when they run, to keep `--help` quick."""
