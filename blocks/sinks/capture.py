"""Saving each event's samples as a SigMF recording."""

import logging
import os
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.formats.sigmf import CAPTURE_DATA, DATA, META
from rxpipe.blocks.samples import Samples, SampleType
from rxpipe.blocks.sinks.evidence import Evidence
from rxpipe.blocks.sinks.sigmf import annotation_of, new_metadata, replacing, write_metadata
from rxpipe.blocks.system.files import share_folder
from rxpipe.blocks.units import si

log = logging.getLogger(__name__)

MAX_SAMPLES = 2**23
"""Of one capture. A longer event is cut."""
METADATA_BYTES = 4096
QUEUE_BYTES = 2**27


def _clear_leftovers(folder: Path) -> None:
    """What a killed run left half written."""
    for path in folder.iterdir():
        orphan = CAPTURE_DATA.fullmatch(path.name) and not path.with_suffix(META).exists()
        if orphan or path.match(".rxpipe-*.part"):
            path.unlink()


class Capturer:
    """Writes from its own thread. It stops at the quota or a full disk, and deletes no capture."""

    def __init__(self, folder: Path, quota: float, may_wait: Callable[[], bool]) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = share_folder(folder, lambda: _clear_leftovers(folder))
            self._room = quota - sum(path.stat().st_size for path in folder.glob("uwb-*.sigmf-*"))
        except OSError as error:
            raise InputError(f"cannot capture into {folder}: {error.strerror}") from None
        if not os.access(folder, os.W_OK):
            raise InputError(f"cannot capture into {folder}: it is read-only")
        self._folder, self._quota, self._may_wait = folder, quota, may_wait
        self._queue: queue.SimpleQueue[tuple[Evidence, Samples] | None] = queue.SimpleQueue()
        self._changed = threading.Condition()
        self._queued = self._missed = self._waiting = 0
        self._stopped = self._by_quota = False
        self.lost = 0
        """Events that were not saved, unless the quota stopped it, as was asked."""
        self._thread = threading.Thread(target=self._drain, name="rxpipe-capture", daemon=True)
        self._thread.start()

    def keep(self, evidence: Evidence) -> None:
        with self._changed:
            while self._queued > QUEUE_BYTES and self._may_wait():
                self._changed.wait(0.1)
            wanted, busy = evidence.surroundings[:MAX_SAMPLES], self._queued > QUEUE_BYTES
            samples = None if self._stopped or busy else evidence.samples(wanted)
            if samples is None:
                if not (self._missed or self._stopped):
                    log.warning(
                        "an event was not captured: the disk is too slow, or the ring too short"
                    )
                self._missed += 1
            elif samples.nbytes + METADATA_BYTES > self._room:
                self._by_quota = not self._missed
                self._stop(f"its quota of {si(self._quota, 'B')} is used up")
            else:
                self._room -= samples.nbytes + METADATA_BYTES
                self._queued, self._waiting = self._queued + samples.nbytes, self._waiting + 1
                self._queue.put((evidence, samples))

    def _stop(self, reason: str) -> None:
        if not self._stopped:
            log.warning(
                "capture into %s has stopped, and detection goes on: %s", self._folder, reason
            )
        self._stopped, self._missed = True, self._missed + 1

    def _drain(self) -> None:
        while item := self._queue.get():
            failure = None
            try:
                self._write(*item)
            except OSError as error:
                failure = error.strerror or str(error)
            with self._changed:
                if failure:
                    self._stop(failure)
                self._queued, self._waiting = self._queued - item[1].nbytes, self._waiting - 1
                self._changed.notify_all()

    def _write(self, evidence: Evidence, samples: Samples) -> None:
        found, first = evidence.detection, evidence.surroundings.start
        name = f"uwb-{found.run}-{found.seq:06d}"  # Nothing in it comes from a user or a stream.
        about = (
            f"Event {found.event} of {found.file or found.sensor}, at sample {found.start_sample}"
        )
        document = new_metadata(
            SampleType(samples.dtype),
            evidence.source.rate,
            found.tuned_freq or found.center_freq,
            evidence.time,
            about,
        )
        edges = evidence.place.start - first, min(evidence.place.stop - first, len(samples))
        document["annotations"].append(annotation_of(evidence, *edges, "rxpipe detect"))
        data = self._folder / (name + DATA)
        with replacing(data) as file:
            file.write((samples[:, ::-1].copy() if evidence.mirrored else samples).data)
        try:
            write_metadata(self._folder / (name + META), document)
        except OSError:
            with suppress(OSError):
                data.unlink()
            raise

    def close(self, patience: float | None) -> None:
        self._queue.put(None)
        self._thread.join(patience)
        os.close(self._lock)
        if missed := self._missed + self._waiting:
            self.lost = self._waiting if self._by_quota else missed
            log.warning("%d event(s) were not captured", missed)
