"""Every round of a report. They wait in a temporary file, so a day's log takes no more memory."""

import pickle
import tempfile
from collections.abc import Iterator

from rxpipe.emitters.records import Round
from rxpipe.emitters.session_records import round_record
from rxpipe.emitters.sessions import Heard
from rxpipe.emitters.tracker import EmitterTracker


class AllRounds:
    def __init__(self, tracker: EmitterTracker) -> None:
        self._tracker, self._count = tracker, 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        tracker.on_round.append(self._keep)

    def _keep(self, key: int, number: int, heard: Heard) -> None:
        pickle.dump((key, number, heard._replace(replies=[])), self._file)
        self._count += 1

    def __iter__(self) -> Iterator[Round]:
        """Once, after the last report. Each session's are in order."""
        sessions, number_of = self._tracker.sessions, self._tracker.number_of_key
        with self._file as file:
            file.seek(0)
            for key, number, heard in (pickle.load(file) for _ in range(self._count)):
                if key in sessions:
                    yield round_record(sessions[key].number, number, heard, number_of)
        for session in sessions.values():
            for number, heard in enumerate(session.recent, session.settled.rounds + 1):
                yield round_record(session.number, number, heard, number_of)
