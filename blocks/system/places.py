"""Where the cache, SoapySDR and Wireshark's extensions lie."""

import ctypes
import ctypes.util
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import platformdirs

RUNS_SHELL_SCRIPTS = sys.platform != "win32"


def _home() -> Path:
    """Unlike Path.home, it does not raise for a service that has none."""
    return Path(os.path.expanduser("~"))


def _cache_folders(user: int) -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME"):
        yield Path(chosen, "rxpipe")
    elif os.path.isdir(released := _home() / ".cache/rxpipe"):  # Once used on every system.
        yield released
    else:
        with suppress(OSError, RuntimeError):
            yield platformdirs.user_cache_path("rxpipe", appauthor=False)
    with suppress(OSError):
        yield Path(tempfile.gettempdir(), f"rxpipe-{user}")


def cache_folder() -> Path | None:
    """A folder of this user's own, or None if there can be none."""
    user = 0  # Windows gives no owner, and its temporary folder is private.
    if sys.platform != "win32":
        user = os.getuid()
    for folder in _cache_folders(user):
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so a folder that someone else made will not do.
            if folder.lstat().st_uid == user and os.access(folder, os.W_OK):
                return folder
    return None


def soapy_libraries() -> list[str]:
    """Paths and names to try: in this Python's environment, the system's, and the installers'."""
    prefixes = [Path(each) for each in (sys.prefix, os.environ.get("CONDA_PREFIX")) if each]
    installed = [_home() / "radioconda"]
    if sys.platform == "win32":
        names = ["Library/bin/SoapySDR.dll", "bin/SoapySDR.dll"]
        for variable in ("LOCALAPPDATA", "PROGRAMDATA", "PROGRAMFILES"):
            if folder := os.environ.get(variable):
                installed += [Path(folder, "radioconda"), Path(folder, "PothosSDR")]
    elif sys.platform == "darwin":
        names = ["lib/libSoapySDR.0.8.dylib", "lib/libSoapySDR.dylib"]
        installed += [Path("/opt/homebrew"), Path("/usr/local"), Path("/opt/local")]
    else:
        names = ["lib/libSoapySDR.so.0.8"]

    def files_in(folders: list[Path]) -> list[str]:
        return [str(f / name) for f in folders for name in names if os.path.isfile(f / name)]

    system = ctypes.util.find_library("SoapySDR") or Path(names[0]).name
    return [*files_in(prefixes), system, *files_in(installed)]


def load_library(name: str) -> ctypes.CDLL:
    if sys.platform == "win32" and os.path.isfile(name):
        # The modules that it loads find their own libraries beside it, through PATH.
        name = os.path.abspath(name)
        os.environ["PATH"] = f"{os.environ.get('PATH', '')};{os.path.dirname(name)}"
    return ctypes.CDLL(name)


def wireshark_folders() -> tuple[list[Path], Path]:
    """Where some version of Wireshark looks for the user's extcaps, and for Lua plugins."""
    if sys.platform == "win32":
        settings = Path(os.environ.get("APPDATA") or _home() / "AppData/Roaming", "Wireshark")
        return [settings / "extcap"], settings / "plugins"
    settings = Path(os.environ.get("XDG_CONFIG_HOME") or _home() / ".config", "wireshark")
    library = _home() / ".local/lib/wireshark"
    return [settings / "extcap", library / "extcap"], library / "plugins"
