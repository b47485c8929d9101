"""Putting the extcap and the dissector in the user's own Wireshark folders."""

import os
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from rxpipe.blocks.errors import InputError
from rxpipe.wireshark.dissector import dissector

MARK = b"Written by `rxpipe wireshark --install`"
"""A file without this is someone else's, and is never touched."""
_HERE = Path(__file__).parent


def _folders() -> dict[str, str]:
    """As Wireshark itself names them, since they differ between its versions."""
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(["tshark", "-G", "folders"], capture_output=True, timeout=60)
        rows = (line.partition(":") for line in os.fsdecode(done.stdout).splitlines())
        return {name: folder.strip() for name, _, folder in rows}
    return {}


def _files() -> dict[Path, bytes]:
    folders, library = _folders(), Path.home() / ".local/lib/wireshark"
    usual = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config", "wireshark")
    # Up to version 4.0 the extcaps lie with the settings. Without tshark, both places get one.
    extcaps = [Path(folders.get("Personal configuration", usual), "extcap")]
    extcaps += [] if folders else [library / "extcap"]
    if "Personal Extcap path" in folders:
        extcaps = [Path(folders["Personal Extcap path"])]
    python = os.fsencode(shlex.quote(sys.executable))
    script = (_HERE / "extcap.sh").read_bytes().replace(b"@PYTHON@", python)
    plugins = Path(folders.get("Personal Lua Plugins", library / "plugins"))
    return {folder / "rxpipe": script for folder in extcaps} | {plugins / "rxpipe.lua": dissector()}


def _is_ours(path: Path) -> bool:
    return path.is_file() and not path.is_symlink() and MARK in path.read_bytes()[:300]


def install() -> list[Path]:
    files = _files()
    for path in files:
        if os.path.lexists(path) and not _is_ours(path):
            raise InputError(f"{path} exists, and rxpipe did not write it: move it away")
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        path.chmod(0o644 if path.suffix else 0o755)
    return list(files)


def uninstall() -> list[Path]:
    paths = [path for path in _files() if _is_ours(path)]
    for path in paths:
        path.unlink()
    return paths
