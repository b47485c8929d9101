"""A page in one file. It has no script, and loads nothing."""

import errno
import os
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

from rxpipe.blocks.errors import InputError, SourceError

_HEAD = """<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
"""


class HtmlFile(NamedTuple):
    command: str
    kind: str

    @property
    def _opening(self) -> str:
        generator = f'<meta name="generator" content="rxpipe {self.command}">'
        return f'<!doctype html>\n<html lang="en">\n{generator}\n'

    def check_replaceable(self, path: Path) -> None:
        """Only an earlier page of this kind is overwritten."""
        try:
            if path.is_dir():
                raise InputError(f"{path} is a folder: give --html a file name")
            if path.is_file():
                with path.open("rb") as file:
                    if not self._opening.encode().startswith(file.read(len(self._opening))):
                        raise InputError(
                            f"{path} exists and is not a {self.kind}: choose another file"
                        )
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None

    def write(self, path: Path, parts: Iterable[str]) -> None:
        self.check_replaceable(path)
        style = Path(__file__).with_name("page.css").read_text("utf-8")
        head = (
            f"{self._opening}{_HEAD}<title>rxpipe {self.command}</title>\n<style>\n{style}</style>"
        )
        try:
            os.makedirs(path.parent, exist_ok=True)
            path.write_bytes("\n".join([head, *parts, "</html>\n"]).encode(errors="replace"))
        except OSError as error:
            # A full or failing disk is no mistake of the user's.
            failed = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO)
            kind = SourceError if failed else InputError
            raise kind(f"cannot write {path}: {error.strerror}") from None


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """On a phone each row becomes a card, whose labels are in `data-label`."""
    head = "".join(f"<th>{name}</th>" for name in heads)
    body = "\n".join(
        "<tr>" + "".join(_cell(*each) for each in zip(heads, row, strict=True)) + "</tr>"
        for row in rows
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table>"


def _cell(label: str, text: str) -> str:
    style = ' class="fail"' * text.endswith("FAIL")
    return f'<td data-label="{label}"{style}>{escape(text)}</td>'
