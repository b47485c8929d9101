"""Writing detections into a recording's SigMF metadata."""

import logging
import os
from pathlib import Path
from typing import Any

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.sinks.evidence import Finding
from rxpipe.blocks.sinks.sigmf import annotation_of, new_metadata, write_metadata
from rxpipe.blocks.sources import sigmf
from rxpipe.blocks.sources.base import Source
from rxpipe.blocks.sources.recording import Recording
from rxpipe.blocks.sources.sigmf_meta import Fields
from rxpipe.blocks.sources.tuner import Tuner

log = logging.getLogger(__name__)

MAX_ANNOTATIONS = 100_000
"""More would pass the limit on metadata, and the recording would no longer open."""


class Annotator:
    """A raw file gets new metadata beside it, which names it as the dataset."""

    def __init__(self, source: Source, setup: str) -> None:
        """`setup` tells runs apart that should not replace each other's annotations."""
        recording = source.recording if isinstance(source, Tuner) else source
        if not isinstance(recording, Recording) or not recording.meta_path:
            raise InputError(
                f"--annotate needs a SigMF pair or a raw file, and {source.name} is neither: use "
                "--csv"
            )
        self._recording, self._path, self._step = recording, recording.meta_path, source.decimation
        self._generator = f"rxpipe detect{setup}"
        self._found: list[dict[str, Any]] = []
        if not os.access(self._path.resolve().parent, os.W_OK):
            raise InputError(f"--annotate cannot write {self._path}: its folder is read-only")
        self._load()

    def _load(self) -> tuple[dict[str, Any], list[Fields], int]:
        recording, data = self._recording, Path(self._recording.name)
        if not self._path.exists():
            document = new_metadata(
                recording.sample_type, recording.rate, recording.center_freq, None, data.name
            )
            if data.suffix.lower() != sigmf.DATA:
                document["global"]["core:dataset"] = data.name
            return document, [], 0
        meta = sigmf.load_metadata(self._path)
        if sigmf.data_path(self._path, meta) != data:
            raise InputError(
                f"--annotate would spoil {self._path}, which describes another file than "
                f"{data.name}"
            )
        notes = meta.objects("annotations")
        for note in notes:
            note.count("core:sample_start")
        return meta.document, notes, meta.first_index

    def keep(self, finding: Finding) -> None:
        if len(self._found) <= MAX_ANNOTATIONS:
            start, stop = finding.place.start * self._step, finding.place.stop * self._step
            self._found.append(
                annotation_of(finding, start, min(stop, self._recording.length), self._generator)
            )

    def write(self, reached: int) -> None:
        """Replace what an earlier run found before position `reached`, unless it was relabelled."""
        if len(self._found) > MAX_ANNOTATIONS:
            raise InputError(
                f"more than {MAX_ANNOTATIONS:,} detections are too many to annotate: lower --pfa"
            )
        document, notes, first = self._load()  # Again, since someone may have edited it meanwhile.
        kept, relabelled = [], set()
        for note in notes:
            start, ours = (
                note.count("core:sample_start"),
                note.values.get("core:generator") == self._generator,
            )
            if (
                not ours
                or note.values.get("core:label") != "UWB"
                or start - first >= reached * self._step
            ):
                kept.append((start, note.values))
                relabelled |= {start} if ours else set()
        for found in self._found:
            found["core:sample_start"] += first
            if found["core:sample_start"] not in relabelled:
                kept.append((found["core:sample_start"], found))
        document["annotations"] = [values for _, values in sorted(kept, key=lambda pair: pair[0])]
        write_metadata(self._path, document)
        log.info("wrote %d annotation(s) to %s", len(self._found), self._path)
