"""A small simulator in the style of the old ones, and the study that `rsdist init` writes for it."""

from pathlib import Path

STUDY_FILES = tuple(Path(__file__).with_name(name) for name in ("study.yaml", "fin.inp.tmpl"))
