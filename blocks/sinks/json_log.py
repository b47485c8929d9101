"""Every message as a line of JSON."""

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.messages import Message
from rxpipe.blocks.sinks.append_file import AppendFile


class JsonLog(AppendFile):
    def begin(self, existing: bytes) -> None:
        ours = b'{"type":"'.startswith(existing[:9])  # Also if its only line was cut short.
        lines = existing.startswith(b'{"') and b"}\n" in existing.replace(b"\r", b"")
        suffix = self.path.suffix.lower()
        if suffix == ".sigmf-meta" or not (ours or (lines and suffix != ".json")):
            raise InputError(
                f"{self.path} exists and is not a log of JSON lines: choose another file"
            )
        self.end_last_line()

    def record(self, message: Message) -> bytes:
        return message.to_json() + b"\n"
