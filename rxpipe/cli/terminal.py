"""Standard error and signals: logs, errors, the progress bar, and stopping."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def printable(text: object) -> str:
    """Text from a file or a socket must not steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def complain(error: object) -> None:
    print(f"error: {printable(error)}", file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + printable(record.getMessage()), file=sys.stderr, flush=True)


def set_up_logging() -> None:
    log = logging.getLogger("rxpipe")
    log.addHandler(_Handler())
    log.propagate = False
    set_verbose(True)


def set_verbose(verbose: bool) -> None:
    logging.getLogger("rxpipe").setLevel(logging.INFO if verbose else logging.WARNING)


@contextmanager
def stop_on_signals(stop: threading.Event) -> Iterator[None]:
    """Ctrl-C or SIGTERM asks for an orderly stop. A second one, a while later, insists."""
    asked: list[float] = []

    def handle(*details: object) -> None:
        asked.append(time.monotonic())
        if asked[-1] - asked[0] > 1:
            raise KeyboardInterrupt
        # The interrupted code may hold the event's lock, so another thread must set it.
        threading.Thread(target=stop.set).start()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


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
