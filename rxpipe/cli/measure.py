"""`rxpipe measure`"""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from rxpipe import api
from rxpipe.blocks.errors import InputError
from rxpipe.cli.flags import INPUT_FLAGS, flags_of
from rxpipe.cli.terminal import fitted, json_text, printable, width_of
from rxpipe.measure import wording
from rxpipe.measure.records import Measurement
from rxpipe.settings.detect import Settings

log = logging.getLogger(__name__)

_ROW = "{:>5}  {:>6}  {:>11}  {:>11}  {:>7}  {:>5}  {:>5}  {:>10}"


@flags_of(Settings, INPUT_FLAGS)
def measure(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Anything that `detect` reads.")
    ],
    frame: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Only each file's Nth frame, from 1.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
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
    with suppress(KeyboardInterrupt):
        for done in api.measure_each(files, options, errors):
            _show(done.figures, json, not frames or frames[-1].file != done.figures.file)
            frames.append(done.figures)
            if html and len(sections) < page.MOST_PLOTTED:
                sections.append(page.section_of(done))
    if frames or not errors:
        if not json:
            print(
                "",
                *(fitted(line, width_of()) for line in wording.summary(frames)),
                sep="\n",
                flush=True,
            )
        if html:
            page.write_page(html, frames, sections)
            log.info("wrote %s", html)
    if errors:
        raise InputError("; ".join(map(str, errors)))


def _show(frame: Measurement, json: bool, is_first: bool) -> None:
    lines = [_ROW.format(*wording.cells(frame)), *(f"{'':7}{d}" for d in wording.details(frame))]
    if is_first:
        lines[:0] = printable(f"== {frame.file or 'the stream'}"), _ROW.format(*wording.HEADS)
    print(json_text(frame.to_json()) if json else "\n".join(lines), flush=True)
