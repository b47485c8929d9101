"""The Lua dissector, with the table of ranging messages written into it."""

from pathlib import Path

from rxpipe.blocks import ranging_messages as table


def _lua(value: object) -> str:
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return _lua(value._asdict())
    if isinstance(value, dict):
        return "{" + ", ".join(f"[{_lua(k)}] = {_lua(v)}" for k, v in value.items()) + "}"
    if isinstance(value, tuple):
        return "{" + ", ".join(map(_lua, value)) + "}"
    if isinstance(value, bytes | str):
        return f'"{value.hex() if isinstance(value, bytes) else value}"'
    return "nil" if value is None else str(value).lower()


def dissector() -> bytes:
    names = (
        *("MESSAGES", "VENDORS", "TICK_METRES", "ANTENNA_DELAY_METRES"),
        *("POSITION", "POSITION_MARK", "POSITION_BYTES"),
    )
    lines = "\n".join(f"local {name} = {_lua(getattr(table, name))}" for name in names)
    script = Path(__file__).with_name("rxpipe.lua").read_text("utf-8")
    return script.replace("-- @TABLE@", lines).encode()
