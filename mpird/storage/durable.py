"""Making files appear whole or not at all: write under a temporary name, sync, rename."""

import ctypes
import errno
import filecmp
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpird.errors import RunError

PARTIAL = ".mpird-partial"


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """The temporary name of a file, under which nothing is left afterwards."""
    # The process number keeps the last ranks of a killed job out of its successor's files.
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        yield partial
    finally:
        with suppress(OSError):
            partial.unlink()


def partial_files(folder: Path) -> list[Path]:
    # Open MPI adds endings of its own to the name, for its helper files.
    return list(folder.glob(f".*{PARTIAL}*"))


@contextmanager
def writing(path: Path, hint: str = "") -> Iterator[None]:
    """Turn a refusal to change `path` into a message. MPI's and HDF5's may be a `RuntimeError`."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        cause = (getattr(error, "strerror", None) or " ".join(str(error).split())) + hint
        problem = f"cannot write {path}: {cause}. Earlier files are whole; put this right, then resume"
        raise RunError(problem) from None


def write_at(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    rest = memoryview(data).cast("B")
    while rest:
        count = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[count:], offset + count


def reserve(descriptor: int, size: int) -> None:
    """Claim space in a file, so that a full disk shows here and not inside a collective write."""
    # Where the file system cannot do this, os.posix_fallocate would write the whole file instead.
    fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None)
    if fallocate and fallocate(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size)) == 0:
        return
    if fallocate and (code := ctypes.get_errno()) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        raise OSError(code, os.strerror(code))
    disk = os.fstatvfs(descriptor)
    if disk.f_blocks and disk.f_bavail * disk.f_frsize < size:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    os.ftruncate(descriptor, size)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network file systems cannot sync a folder.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        folder.mkdir(exist_ok=True)
        sync(folder.parent)


def publish(partial: Path, path: Path) -> None:
    """Give a finished file its name. A file that already holds the same bytes is left alone."""
    with writing(path):
        filecmp.clear_cache()
        if path.is_file() and filecmp.cmp(partial, path, shallow=False):
            return
        sync(partial)
        partial.replace(path)
        sync(path.parent)


def remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with writing(path):
            path.unlink(missing_ok=True)


def remove_if_empty(*folders: Path) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def write_whole(path: Path, contents: bytes | Iterable[bytes]) -> None:
    """Give a large file's contents in parts."""
    with staged(path) as partial:
        with writing(path), partial.open("wb") as file:
            file.writelines([contents] if isinstance(contents, bytes) else contents)
        publish(partial, path)
