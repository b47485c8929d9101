"""A page in one file. It has no script, and loads nothing."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

from rxpipe.reporting.output_file import check_replaceable, writing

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
        opening = self._opening.encode()
        check_replaceable(
            path, "--html", self.kind, lambda head: opening.startswith(head[: len(opening)])
        )

    def write(self, path: Path, parts: Iterable[str]) -> None:
        self.check_replaceable(path)
        style = Path(__file__).with_name("page.css").read_text("utf-8")
        head = (
            f"{self._opening}{_HEAD}<title>rxpipe {self.command}</title>\n<style>\n{style}</style>"
        )
        with writing(path) as file:
            file.write("\n".join([head, *parts, "</html>\n"]).encode(errors="replace"))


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
