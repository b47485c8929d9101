"""`rxpipe evaluate`"""

import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rxpipe.blocks.errors import InputError
from rxpipe.cli.flags import flags_of
from rxpipe.cli.terminal import progress_bar
from rxpipe.settings.options import Options, choice, option, text, whole

if TYPE_CHECKING:
    from rxpipe.blocks.samples import Floats
    from rxpipe.engine.dask_workers import DaskCluster
    from rxpipe.evaluate.trials import Batch

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StudySettings(Options):
    trials: int = option(1000, whole(1, 1e7), "N", "Draws for each point.")
    seed: int = option(0, whole(0, 2**63), "N", "The same seed gives the same numbers.")
    out: str = option("./", text, "DIR", "Where STUDY.csv and STUDY.png go.")
    estimator: str = option(
        "blocks", choice("blocks", "periodogram"), "NAME", "blocks or periodogram."
    )
    threshold: str = option("exact", choice("exact", "asymptotic"), "NAME", "exact or asymptotic.")
    scheduler: str | None = option(None, text, "ADDRESS", "Run on this dask.distributed cluster.")


@contextmanager
def _pool(scheduler: str | None) -> Iterator["DaskCluster | ThreadPoolExecutor"]:
    from rxpipe.engine.dask_workers import DaskCluster

    pool = DaskCluster(scheduler, Event()) if scheduler else ThreadPoolExecutor(2)
    try:
        yield pool
    finally:
        if isinstance(pool, DaskCluster):
            pool.close()
        else:
            pool.shutdown(cancel_futures=True)


@flags_of(StudySettings)
def evaluate(
    study: Annotated[
        str,
        typer.Argument(
            metavar="STUDY",
            help="caf, window, dg, uncertainty, coloured, roc, pfa, ofdm, "
            "ofdm-roc, estimators, coherence, or all.",
        ),
    ],
    **values: Any,
) -> None:
    """Run a Monte Carlo study, and write its curves as CSV and PNG."""
    settings = StudySettings.parse(values)
    from rxpipe.evaluate.run import run_study, write_csv, write_png
    from rxpipe.evaluate.studies import STUDIES
    from rxpipe.evaluate.trials import run_batch

    wanted, folder = choice(*STUDIES, "all")(study), Path(settings.out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} for the results: {error.strerror}") from None
    if not (can_plot := find_spec("matplotlib")):
        log.warning("writing only CSV: the PNG needs matplotlib, from the `plot` extra")

    def runner(batches: list["Batch"]) -> Iterator["Floats"]:
        with _pool(settings.scheduler) as pool, progress_bar(name, len(batches)) as advance:
            for count, result in enumerate(pool.map(run_batch, batches), 1):
                advance(count)
                yield result

    overrides = {"estimator": settings.estimator, "threshold": settings.threshold}
    for name in STUDIES if wanted == "all" else [wanted]:
        results = run_study(STUDIES[name], settings.trials, settings.seed, overrides, runner)
        write_csv(results, folder / f"{name}.csv")
        print(folder / f"{name}.csv")
        if can_plot:
            write_png(results, folder / f"{name}.png")
            print(folder / f"{name}.png")
