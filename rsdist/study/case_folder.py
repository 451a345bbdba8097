"""The simulator's `directory`: a folder that is copied to the root of every run, with the templates in it."""

import os
from pathlib import Path

from rsdist.simulator.directory import RESERVED_PREFIX
from rsdist.simulator.inputs.files import TEMPLATE_SUFFIX
from rsdist.study.document import Document
from rsdist.study.simulator_schema import StageKeys


def templates_in_folder(document: Document, place: tuple[str, ...], block: StageKeys) -> dict[str, str]:
    """Each template of `directory`, as its name in the run and its path from the study's folder."""
    if block.directory is None:
        return {}
    source, templates = locate_folder(document, place, block.directory), {}
    for parent, _, names in sorted(os.walk(source, followlinks=True)):
        for path in (Path(parent, name) for name in sorted(names)):
            inside = path.relative_to(source)
            if not os.access(path, os.R_OK) or not path.is_file():
                raise document.error((*place, "directory"), f"{path} is not a file that can be read")
            if path.suffix == TEMPLATE_SUFFIX:
                templates[str(inside.with_suffix(""))] = str(Path(block.directory) / inside)
    for key, paths in (("links", block.links), ("files", block.files), ("templates", block.templates)):
        for name in paths:
            is_replaced = any(Path(each).is_relative_to(name) for each in templates) and key != "files"
            if is_replaced or name in templates or (key == "links" and (source / name).exists()):
                raise document.error((*place, key, name), f"{block.directory}, the `directory`, has it already")
    return templates


def locate_folder(document: Document, place: tuple[str, ...], written: str) -> Path:
    folder = document.path.parent.resolve()
    with document.blaming(*place, "directory"):
        if "{{" in written:
            raise ValueError("is the same for every simulation, so it has no placeholders; its *.tmpl files may")
        source = document.locate(folder, written)
        if not source.is_dir() or not os.access(source, os.R_OK):
            raise ValueError(f"{source} is not a folder that can be read; single files go under `files`")
        if folder.is_relative_to(source.resolve()):
            raise ValueError(f"{written} holds the study and its store; move the simulator's files into a subfolder")
        if own := min(source.glob(f"{RESERVED_PREFIX}*"), default=None):
            raise ValueError(f"names that start with {RESERVED_PREFIX} are rsdist's own; remove {own} and its like")
    return source
