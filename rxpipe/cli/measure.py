"""`rxpipe measure`"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from rxpipe.api.arguments import raise_all
from rxpipe.api.measuring import measure_each
from rxpipe.blocks.errors import InputError, SourceError
from rxpipe.blocks.system.pipes import discard_output, reader_has_gone
from rxpipe.cli.flags import INPUT_FLAGS, flags_of
from rxpipe.cli.terminal import fitted, json_text, printable, width_of
from rxpipe.measure import wording
from rxpipe.measure.records import Measurement
from rxpipe.measure.summary import Summary, has_failed, summary_of
from rxpipe.settings.detect import Settings

log = logging.getLogger(__name__)

FAILED_CHECK = 3
FIRST_FRAMES, MOST_FAILURES = 10, 50
_ROW = "{:>5}  {:>6}  {:>11}  {:>11}  {:>7}  {:>5}  {:>5}  {:>10}"


@flags_of(Settings, INPUT_FLAGS)
def measure(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Recordings, folders or a stream.")
    ],
    frame: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Only each file's Nth frame, from 1.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit 3 if a check fails, or none could be made.")
    ] = False,
    html: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write a page, with plots of the first 20 frames."),
    ] = None,
    sts_key: Annotated[
        str | None, typer.Option(metavar="HEX", help="Your own key, or else $RXPIPE_STS_KEY.")
    ] = None,
    sts_iv: Annotated[
        str | None, typer.Option(metavar="HEX", help="Its IV, or else $RXPIPE_STS_IV.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Read the options of `detect` from TOML.")
    ] = None,
    **values: Any,
) -> None:
    """Check each frame's transmitter against the standard's limits."""
    from rxpipe.measure import page

    if html:
        page.PAGE.check_replaceable(html)
    options = values | {"config": config, "frame": frame, "sts_key": sts_key, "sts_iv": sts_iv}
    frames, sections, errors = list[Measurement](), list[str](), list[InputError]()
    show = _print_json if json else _FrameRows()
    with _no_pass_if_unread(check):
        with suppress(KeyboardInterrupt):
            for done in measure_each(files, options, errors):
                show(done.figures)
                frames.append(done.figures)
                if html and len(sections) < page.MOST_PLOTTED:
                    sections.append(page.section_of(done))
        if frames or not errors:
            if not json:
                lines = [*wording.summary(frames), *[_verdict(frames)] * check]
                print("", *(fitted(line, width_of()) for line in lines), sep="\n", flush=True)
            if html:
                page.write_page(html, frames, sections)
                log.info("wrote %s", html)
        raise_all(errors)
        if check:
            summary = summary_of(frames)
            if json:
                _print_json(summary)
            if not summary.passed:
                raise typer.Exit(FAILED_CHECK)


@contextmanager
def _no_pass_if_unread(check: bool) -> Iterator[None]:
    """Otherwise a closed pipe, as after `head`, ends a command with status 0."""
    try:
        yield
    except OSError as error:
        if not (check and reader_has_gone(error)):
            raise
        discard_output(1)
        raise SourceError("standard output was closed before the verdict") from None


def _verdict(frames: list[Measurement]) -> str:
    return wording.overall(frames) if frames else "FAIL: no frame was found"


def _print_json(record: Measurement | Summary) -> None:
    print(json_text(record.to_json()), flush=True)


class _FrameRows:
    """The first frames, and after them the first that fail."""

    def __init__(self) -> None:
        self._frames = self._failures = 0
        self._title = ""

    def __call__(self, frame: Measurement) -> None:
        self._frames += 1
        if self._frames <= FIRST_FRAMES:
            return self._print(frame)
        if self._frames == FIRST_FRAMES + 1:
            print("From here on, only frames that fail are listed. --json has all.", flush=True)
        if has_failed(frame):
            self._failures += 1
            if self._failures <= MOST_FAILURES:
                self._print(frame)
            elif self._failures == MOST_FAILURES + 1:
                print("More frames fail, and are only counted.", flush=True)

    def _print(self, frame: Measurement) -> None:
        if (title := printable(f"== {frame.file or 'the stream'}")) != self._title:
            print(title, _ROW.format(*wording.HEADS), sep="\n")
        details = (f"{'':7}{each}" for each in wording.details(frame))
        print(_ROW.format(*wording.cells(frame)), *details, sep="\n", flush=True)
        self._title = title
