"""Writing detections into a recording's SigMF metadata."""

import json
import logging
import os
import uuid
from bisect import bisect_left
from itertools import accumulate
from pathlib import Path
from typing import Any

from rxpipe.blocks.clock import format_time
from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats import sigmf
from rxpipe.blocks.formats.sigmf_meta import Fields
from rxpipe.blocks.sinks.evidence import Evidence
from rxpipe.blocks.sinks.sigmf import MAX_ANNOTATIONS, annotation_of, new_metadata, write_metadata
from rxpipe.blocks.sources.base import Source
from rxpipe.blocks.sources.recording import Recording
from rxpipe.blocks.sources.tuner import Tuner

log = logging.getLogger(__name__)


def _fingerprint(note: dict[str, Any]) -> str:
    """Of an annotation's content, so that any edit shows. Editors respell numbers and keys."""
    content = {
        key: f"{value:.15g}" if type(value) in (int, float) and abs(value) < 1e300 else value
        for key, value in note.items()
        if key != "core:uuid"
    }
    return str(uuid.uuid5(uuid.NAMESPACE_OID, json.dumps(content, sort_keys=True)))


def _extent(note: Fields) -> tuple[int, int]:
    start = note.count("core:sample_start")
    return start, start + max(1, note.count("core:sample_count"))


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

    def _new_document(self) -> dict[str, Any]:
        recording, data = self._recording, Path(self._recording.name)
        time_ns = recording.captures[0].mark.time_ns
        began = None if time_ns is None else format_time(time_ns)
        document = new_metadata(
            recording.sample_type, recording.rate, recording.center_freq, began, data.name
        )
        if data.suffix.lower() != sigmf.DATA:
            if data.resolve().parent != data.parent.resolve():
                raise InputError(f"{data} is a link: --annotate the file that it leads to")
            document["global"]["core:dataset"] = data.name
        return document

    def _load(self) -> tuple[dict[str, Any], list[Fields], int]:
        if not self._path.exists():
            return self._new_document(), [], 0
        meta, data = sigmf.load_metadata(self._path), Path(self._recording.name)
        if sigmf.data_path(self._path, meta) != data:
            raise InputError(
                f"--annotate would spoil {self._path}, which describes another file than "
                f"{data.name}"
            )
        notes, stated = meta.objects("annotations"), meta.globals.values
        for note in notes:
            _extent(note)
        # An earlier run made this from its options, which this run's may correct.
        if stated.get("core:recorder") == "rxpipe" and stated.get("core:description") == data.name:
            stated["core:datatype"] = self._recording.sample_type.name
            stated["core:sample_rate"] = self._recording.rate
            if self._recording.center_freq is not None:
                meta.captures[0].values["core:frequency"] = self._recording.center_freq
        return meta.document, notes, meta.first_index

    def keep(self, evidence: Evidence) -> None:
        if len(self._found) <= MAX_ANNOTATIONS:
            start, stop = evidence.place.start * self._step, evidence.place.stop * self._step
            self._found.append(
                annotation_of(evidence, start, min(stop, self._recording.length), self._generator)
            )

    def write(self, reached: int) -> None:
        """Replace what an earlier run found before position `reached`, unless it was edited."""
        if len(self._found) > MAX_ANNOTATIONS:
            raise InputError(
                f"more than {MAX_ANNOTATIONS:,} detections are too many to annotate: lower --pfa"
            )
        document, notes, first = self._load()  # Again, since someone may have edited it meanwhile.
        kept, taken = [], []
        for note in notes:
            start, stop = _extent(note)
            if note.values.get("core:generator") == self._generator:
                edited = note.values.get("core:uuid") != _fingerprint(note.values)
                if not edited and stop - first <= reached * self._step:
                    continue
                taken.append((start, stop))
            kept.append((start, note.values))
        taken.sort()
        furthest, old = [0, *accumulate((stop for _, stop in taken), max)], len(kept)
        for found in self._found:
            start = found["core:sample_start"] = found["core:sample_start"] + first
            if furthest[bisect_left(taken, (start + found["core:sample_count"], 0))] <= start:
                kept.append((start, found | {"core:uuid": _fingerprint(found)}))
        document["annotations"] = [values for _, values in sorted(kept, key=lambda pair: pair[0])]
        try:
            write_metadata(self._path, document)
        except OSError as error:
            raise OSError(f"cannot write {self._path}: {error.strerror}") from None
        log.info("wrote %d annotation(s) to %s", len(kept) - old, self._path)
