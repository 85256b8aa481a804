"""The folder of compiled code: where it is, whether a kernel's files are whole, and whose turn it is to write them."""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import sys
import tempfile
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import platformdirs

if TYPE_CHECKING:
    from filelock import FileLock

#: The holder of a lock touches a file every second. One that has not for so many seconds is not waited for.
STALE_SECONDS = 10.0
_stale_seen = threading.Event()


@functools.cache
def _source_in(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))).digest()


@functools.cache
def cache_folder(options: str) -> Path:
    """A folder named for the kernels' source, as Numba does not notice edits to a function in another file.

    `options` has whatever else the compiled code depends on. So no two kinds of processor share a kernel's files.
    """
    source = _source_in(Path(__file__).parent) + options.encode()
    root = os.environ.get("HDMC_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("hdmc")
    name = f"kernels-{hashlib.sha256(source).hexdigest()[:16]}"
    try:
        (Path(root) / name).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=Path(root) / name).close()
    except OSError:
        root = os.environ["HDMC_CACHE_DIR"] = tempfile.mkdtemp(prefix="hdmc-")  # workers inherit the variable
        atexit.register(shutil.rmtree, root, ignore_errors=True)
        (Path(root) / name).mkdir()
    return Path(root) / name


def entry_name(function: Callable[..., Any]) -> str:
    """For the function and the source of its own folder, as a paper's kernels call others there.

    It is short, as Numba repeats the function's name inside it, and Windows allows a path 260 characters.
    """
    folder = Path(function.__code__.co_filename).parent
    name = f"{folder}.{function.__module__}.{function.__name__}.{sys.version_info[:2]}"
    return hashlib.sha256(name.encode() + _source_in(folder)).hexdigest()[:10]


def _modified(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except OSError:
        return 0.0


def announce(folder: Path) -> None:
    """Once for all the processes that compile at about the same time."""
    marker = folder / "announced"
    if not os.environ.get("HDMC_QUIET") and time.time() - _modified(marker) > 300 and sys.stderr:
        with contextlib.suppress(OSError):
            marker.touch()
        print(f"hdmc is compiling for this machine. Later runs take the code from {folder.parent}", file=sys.stderr)


class Entry:
    """One kernel's files. Numba would crash on a damaged one, or run it, so their checksums are kept beside them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob("*/*.nb[ic]"))

    def _write(self, name: str, content: bytes) -> None:
        temporary = self.folder / f"part-{os.getpid()}-{threading.get_ident()}"
        try:
            temporary.write_bytes(content)
            temporary.replace(self.folder / name)
        finally:
            temporary.unlink(missing_ok=True)

    def _checksums(self) -> str:
        paths = self._files()
        return "".join(f"{zlib.crc32(path.read_bytes())} {path.name}\n" for path in paths)

    def is_whole(self) -> bool:
        try:
            return (self.folder / "checksums").read_bytes() == self._checksums().encode() != b""
        except OSError:
            return False

    def _mark(self, variant: str) -> Path:
        return self.folder / f"has-{zlib.crc32(variant.encode()):08x}"

    def has(self, variant: str) -> bool:
        """Is it whole, and has it been compiled for these types of arguments?"""
        return self._mark(variant).exists() and self.is_whole()

    def seal(self, variant: str) -> None:
        with contextlib.suppress(OSError):
            self._mark(variant).touch()
            self._write("checksums", self._checksums().encode())

    def clear(self) -> None:
        for path in [*self._files(), *self.folder.glob("has-*")]:
            with contextlib.suppress(OSError):
                path.unlink()

    def _wait_for(self, lock: "FileLock", pulse: Path) -> bool:
        """False if the lock cannot be had: its holder shows no sign of life, or the file system has no locks."""
        last, since = _modified(pulse), time.monotonic()
        while True:
            try:
                lock.acquire(timeout=1.5)
                return True
            except TimeoutError:
                if (now := _modified(pulse)) != last:
                    last, since = now, time.monotonic()
                elif _stale_seen.is_set() or time.monotonic() - since > STALE_SECONDS:
                    _stale_seen.set()
                    return False
            except (OSError, NotImplementedError):
                return False

    @contextlib.contextmanager
    def in_turn(self) -> Iterator[None]:
        """The lock only saves work. Without it two processes compile the same code, and each file is still whole."""
        from filelock import FileLock  # it is slow to import, and a warm cache needs no lock

        lock, pulse, done = FileLock(self.folder / "compile.lock"), self.folder / "pulse", threading.Event()

        def beat() -> None:
            while not done.wait(1.0):
                with contextlib.suppress(OSError):
                    pulse.touch()

        held = self._wait_for(lock, pulse)
        if held:
            threading.Thread(target=beat, daemon=True).start()
        try:
            yield
        finally:
            done.set()
            if held:
                lock.release()
