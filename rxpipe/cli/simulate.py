"""`rxpipe simulate`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from rxpipe.cli.flags import flags_of
from rxpipe.cli.terminal import progress_bar
from rxpipe.sim.settings import SceneSettings


@flags_of(SceneSettings)
def simulate(
    out: Annotated[
        Path, typer.Argument(metavar="OUT", help="The base name of the two files to write.")
    ],
    **values: Any,
) -> None:
    """Write a simulated SigMF recording, annotated with the truth."""
    settings = SceneSettings.parse(values)
    from rxpipe.sim.record import record
    from rxpipe.sim.scene import Scene

    with progress_bar(str(out), round(settings.duration * settings.rate)) as advance:
        record(Scene(settings), out, advance)
