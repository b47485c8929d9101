"""The terminal: its width, and logs, errors and the progress bar on standard error."""

import codecs
import io
import json
import logging
import os
import queue
import re
import shutil
import sys
import textwrap
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

MOST_WAITING_LINES = 1000


def printable(text: object) -> str:
    """Text from a file or a socket must not steer the terminal."""
    if (text := str(text)).isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _encoding() -> str:
    return codecs.lookup(getattr(sys.stdout, "encoding", None) or "utf-8").name


def set_up_output() -> None:
    """A character that the console lacks is escaped. ASCII means that no locale is set."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = "utf-8" if _encoding() == "ascii" else _encoding()
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")


def json_text(encoded: bytes) -> str:
    """To print. Unless standard output is UTF-8 it is ASCII, which any reader takes rightly."""
    if encoded.isascii() or _encoding() == "utf-8":
        return encoded.decode()
    return re.sub(r"[^\0-~]", lambda found: json.dumps(found[0])[1:-1], encoded.decode())


def width_of(file: TextIO | None = None) -> int | None:
    """None unless it is a terminal. The default is standard output."""
    file = file or sys.stdout
    if not (file and file.isatty()):
        return None
    with suppress(OSError, ValueError):
        return os.get_terminal_size(file.fileno()).columns or shutil.get_terminal_size().columns
    return 80


def fitted(text: object, width: int | None) -> str:
    """Printable, and broken between words."""
    line = printable(text)
    indent = " " * (2 + len(line) - len(line.lstrip()))
    if width and len(line) > width:
        return textwrap.fill(line, max(20, width), subsequent_indent=indent, break_on_hyphens=False)
    return line


def complain(error: object) -> None:
    _handler.flush()
    print(fitted(f"error: {error}", width_of(sys.stderr)), file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    """Prints from a thread of its own, so that a paused terminal cannot stall the analysis."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str] = queue.Queue()

    def handle(self, record: logging.LogRecord) -> bool:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        if (waiting := self._lines.qsize()) <= MOST_WAITING_LINES:
            line = record.getMessage() if waiting < MOST_WAITING_LINES else "more were left out"
            self._lines.put(fitted(prefix + line, width_of(sys.stderr)))
        if threading.current_thread() is threading.main_thread():
            self.flush()  # It also prints the results, which must come in order with these.
        return True

    def flush(self) -> None:
        self._lines.join()

    def print_all(self) -> None:
        while True:
            with suppress(OSError, ValueError):
                print(self._lines.get(), file=sys.stderr, flush=True)
            self._lines.task_done()


_handler = _Handler()


def set_up_logging() -> None:
    threading.Thread(target=_handler.print_all, name="rxpipe-stderr", daemon=True).start()
    log = logging.getLogger("rxpipe")
    log.addHandler(_handler)
    log.propagate = False
    set_verbose(True)


def set_verbose(verbose: bool) -> None:
    logging.getLogger("rxpipe").setLevel(logging.INFO if verbose else logging.WARNING)


@contextmanager
def progress_bar(
    label: str, total: int | None, poll: Callable[[], int] | None = None
) -> Iterator[Callable[[int], None]]:
    """On a terminal, show the count from `poll`, or the one passed to the function yielded."""
    if not total or not sys.stderr.isatty():
        yield lambda count: None
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress import (
        BarColumn,
        Progress,
        TaskProgressColumn,
        TextColumn,
        TimeRemainingColumn,
    )

    console = Console(stderr=True, soft_wrap=True, highlight=False)
    name = TextColumn("{task.description}", markup=False)
    bar = Progress(name, BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), console=console)
    task = bar.add_task(printable(label), total=total)

    def draw() -> Progress:
        if poll:
            bar.update(task, completed=poll())
        return bar

    with Live(
        console=console, get_renderable=draw, transient=True, redirect_stdout=sys.stdout.isatty()
    ):
        yield lambda count: bar.update(task, completed=count)
