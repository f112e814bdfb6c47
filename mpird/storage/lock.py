"""One job to a folder.

A file lock ends with its process, however that dies. But cluster file systems may have no locks, or locks
that one node alone sees, and NFS keeps a dead node's lock for minutes, or until that node is back. So the
holder also signs the file, and touches it every second.
"""

import errno
import fcntl
import json
import os
import socket
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NoReturn

from mpird.errors import InputError, RunError
from mpird.storage.durable import remove_if_empty

LOCK = ".mpird-lock"
BEAT_SECONDS = 1.0
SILENCE_SECONDS = 10.0
"""A job on another node that has not touched the file for this long is dead."""
DYING_SECONDS = 1.5
"""A job that was killed a moment ago may take this long to let go."""
NOBODY = "", 0


class FolderLock:
    """Makes the folder if need be. Raises `InputError` if another job has it, or it cannot be written."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / LOCK
        self.signature = socket.gethostname(), os.getpid()
        self.made: list[Path] = []
        try:
            self.made = [each for each in (folder, *folder.parents) if not each.exists()]
            folder.mkdir(parents=True, exist_ok=True)
            self.descriptor = self._take()
        except OSError as error:
            remove_if_empty(*self.made)
            cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"cannot write to {folder}: {cause}") from None
        self.released = threading.Event()
        self.heart = threading.Thread(target=self._beat, daemon=True)
        self.heart.start()

    def release(self) -> None:
        self.released.set()
        self.heart.join()
        with suppress(OSError):
            if not self._signed_by_another():
                self.path.unlink()
        os.close(self.descriptor)
        remove_if_empty(*self.made)

    def _beat(self) -> None:
        last = time.monotonic()
        while not self.released.wait(BEAT_SECONDS):
            now = time.monotonic()
            with suppress(OSError):
                # After a long silence, the job that took over may have finished and removed its own file.
                if self._signed_by_another() or (now - last > SILENCE_SECONDS and self._last_beat() is None):
                    self._give_way()
                os.utime(self.descriptor)
                last = now

    def _signed_by_another(self) -> bool:
        return self._holder(self.descriptor) not in (self.signature, NOBODY)

    def _give_way(self) -> NoReturn:
        """Ends a job that was suspended and taken for dead. An orderly stop would write a checkpoint."""
        with suppress(OSError):
            message = f"mpird: another job took over {self.folder} while this one stood still\n"
            os.write(2, os.fsencode(message))
        os._exit(RunError.exit_status)

    def _take(self) -> int:
        deadline = time.monotonic() + DYING_SECONDS
        while True:
            with ExitStack() as stack:
                stack.callback(os.close, descriptor := os.open(self.path, os.O_RDWR | os.O_CREAT, 0o666))
                if self._claim(descriptor):
                    stack.pop_all()
                    return descriptor
            host, process = self._holder()
            # A lock that this node holds is a live process's. Another node's may have outlived it.
            if host not in ("", self.signature[0]) and not self._beats():
                # The lock stays with the old file.
                self.path.unlink(missing_ok=True)
            elif time.monotonic() > deadline:
                who = f" (process {process} on {host})" if host else ""
                raise InputError(f"another job{who} is writing to {self.folder}; wait, or use another --out")
            time.sleep(0.05)

    def _claim(self, descriptor: int) -> bool:
        locked = True
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
                return False
            locked = False
        host, _ = self._holder(descriptor)
        # On this node a granted lock is proof enough that whoever signed is gone.
        if host and not (locked and host == self.signature[0]) and self._beats():
            return False
        try:
            os.ftruncate(descriptor, 0)
            os.pwrite(descriptor, json.dumps(self.signature).encode(), 0)
            # If this node dies, another must be able to read whose lock it was.
            os.fsync(descriptor)
            if not locked:
                # Of two jobs that sign at once, the later one's signature stays.
                time.sleep(0.2)
        except OSError:
            self.path.unlink(missing_ok=True)
            raise
        # The last holder may have removed the file between our opening and our locking it.
        return self._holder(descriptor) == self.signature

    def _holder(self, descriptor: int | None = None) -> tuple[str, int]:
        with suppress(OSError, ValueError, TypeError):
            host, process = json.loads(self._read(descriptor))
            return host, process
        return NOBODY

    def _read(self, descriptor: int | None) -> bytes:
        try:
            return self.path.read_bytes()
        except PermissionError:
            # On CIFS a lock is mandatory: only the descriptor that holds it can read the file.
            if descriptor is None or not os.path.samestat(os.fstat(descriptor), self.path.stat()):
                raise
            return os.pread(descriptor, 4096, 0)

    def _beats(self) -> bool:
        """Watches for a change, since the clocks of two nodes need not agree."""
        first, deadline = self._last_beat(), time.monotonic() + SILENCE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(0.1)
            if self._last_beat() != first:
                return True
        return False

    def _last_beat(self) -> int | None:
        # Opening the file makes NFS ask the server again.
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            return os.fstat(file.fileno()).st_mtime_ns
        return None
