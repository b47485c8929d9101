"""Putting the extcap and the dissector in the user's own Wireshark folders."""

import importlib.metadata
import os
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.system.places import RUNS_SHELL_SCRIPTS, wireshark_folders
from rxpipe.wireshark.answers import ANSWERS
from rxpipe.wireshark.dissector import dissector

MARK, LAUNCHER_MARK = b"Written by `rxpipe wireshark --install`", b"rxpipe.wireshark.capture"
"""A file without its mark is someone else's, and is never touched."""
_HERE = Path(__file__).parent


def _folders() -> dict[str, str]:
    """As Wireshark itself names them, since they differ between its versions."""
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(["tshark", "-G", "folders"], capture_output=True, timeout=60)
        rows = (line.partition(":") for line in os.fsdecode(done.stdout).splitlines())
        return {name: folder.strip() for name, _, folder in rows}
    return {}


def _script() -> bytes:
    cases = (
        f"  {question}) printf '%s\\n' {shlex.join(lines)} ;;"
        for question, lines in ANSWERS.items()
    )
    script = (_HERE / "extcap.sh").read_text("utf-8").replace("@ANSWERS@", "\n".join(cases))
    return os.fsencode(script.replace("@PYTHON@", shlex.quote(sys.executable)))


def _launcher() -> bytes:
    """The program that pip made. A batch file would take the > of a filter for a redirection."""
    for file in importlib.metadata.files("rxpipe-uwb") or []:
        if file.name == "rxpipe-extcap.exe":
            return file.read_binary()
    raise InputError("rxpipe-extcap.exe is missing: install rxpipe again, with pip")


def _files() -> dict[Path, bytes]:
    folders, (extcaps, plugins) = _folders(), wireshark_folders()
    if "Personal Extcap path" in folders:
        extcaps = [Path(folders["Personal Extcap path"])]
    elif "Personal configuration" in folders:  # Up to version 4.0 they lie with the settings.
        extcaps = [Path(folders["Personal configuration"], "extcap")]
    plugins = Path(folders.get("Personal Lua Plugins", plugins))
    name, program = ("rxpipe", _script()) if RUNS_SHELL_SCRIPTS else ("rxpipe.exe", _launcher())
    return {folder / name: program for folder in extcaps} | {plugins / "rxpipe.lua": dissector()}


def _is_ours(path: Path) -> bool:
    if not path.is_file() or path.is_symlink():
        return False
    content = path.read_bytes()
    return LAUNCHER_MARK in content if path.suffix == ".exe" else MARK in content[:300]


def install() -> list[Path]:
    files = _files()
    for path in files:
        if os.path.lexists(path) and not _is_ours(path):
            raise InputError(f"{path} exists, and rxpipe did not write it: move it away")
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        path.chmod(0o644 if path.suffix == ".lua" else 0o755)
    return list(files)


def uninstall() -> list[Path]:
    paths = [path for path in _files() if _is_ours(path)]
    for path in paths:
        path.unlink()
    return paths
