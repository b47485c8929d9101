"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import gc
import logging
import os
import sys
from typing import Annotated

import typer

from rxpipe.blocks.errors import InputError, SourceError
from rxpipe.blocks.system.pipes import discard_output, reader_has_gone
from rxpipe.blocks.system.processes import interrupt_on_stop_signals
from rxpipe.cli import (
    bench,
    demo,
    detect,
    devices,
    evaluate,
    inspect,
    listen,
    measure,
    monitor,
    report,
    simulate,
    wireshark,
)
from rxpipe.cli.help import GroupedCommand
from rxpipe.cli.terminal import complain, set_up_logging, set_up_output

log = logging.getLogger(__name__)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in (
    demo.demo,
    detect.detect,
    report.report,
    measure.measure,
    listen.listen,
    monitor.monitor,
    wireshark.wireshark,
    simulate.simulate,
    inspect.inspect,
    evaluate.evaluate,
    devices.devices,
    bench.bench,
):
    app.command(cls=GroupedCommand, short_help=_command.__doc__)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("rxpipe", version("rxpipe-uwb"))
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Find, decode and time IEEE 802.15.4a/z ultra-wideband frames, and tell who sent them.

    Start with `rxpipe demo`.
    """


def _prepare_process() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Idle BLAS threads spin.
    gc.set_threshold(300_000)  # Importing numba makes very many objects, and no garbage.
    sys.setswitchinterval(0.0005)  # A replay's workers wait for the GIL too.
    interrupt_on_stop_signals()
    set_up_output()
    set_up_logging()


def _exit_if_output_is_closed(error: BaseException | None) -> None:
    if reader_has_gone(error):  # As by `head`, which is no fault.
        discard_output(1)
        log.info("stopped, since standard output was closed")
        sys.exit(0)


def main() -> None:
    _prepare_process()
    try:
        app(prog_name="rxpipe")
    except SystemExit as exit:
        _exit_if_output_is_closed(exit.__context__)
        sys.exit(0 if exit.code == 130 else exit.code)  # Ctrl-C is a normal way to stop.
    except InputError as error:
        complain(error)
        sys.exit(2)
    except (SourceError, OSError, MemoryError) as error:
        _exit_if_output_is_closed(error)
        complain(error)
        sys.exit(1)
    finally:
        gc.freeze()  # Or Python would search all of numba for garbage as it exits.
