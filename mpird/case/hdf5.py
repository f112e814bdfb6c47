"""Opening an HDF5 file to read, on file systems with or without locks."""

import errno
import re
from contextlib import ExitStack
from pathlib import Path

import h5py
from h5py import h5a

PACK_ATTRIBUTE = "mpird_pack"
"""In a file whose values lie in a pack, the pack's path from the file's folder."""

# The system gives these for what a file is, or for an address that a corrupt file holds.
_DAMAGE = (errno.ENOENT, errno.EISDIR, errno.ENOTDIR, errno.EINVAL, errno.EOVERFLOW)


def open_unlocked(path: Path) -> h5py.File:
    """A lock would get in the way of a running job, and mpird never changes what it has published."""
    try:
        return _open(path, locking=False)
    except OSError as error:
        # HDF5 insists on one setting, and the caller's own code may have this file open.
        if "flag values don't match" not in str(error):
            raise
    return _open(path, locking=None)


def is_link(file: h5py.File) -> bool:
    return bool(h5a.exists(file.id, PACK_ATTRIBUTE.encode()))


def system_fault(error: BaseException) -> int | None:
    """The error number, such as EIO or ESTALE, if the system failed to read a file that may be sound."""
    # HDF5 gives the number in words, and h5py picks its exception by what HDF5 was doing.
    quoted = re.search(r"\berrno = (\d+), error message", str(error))
    number = getattr(error, "errno", None) or (int(quoted[1]) if quoted else None)
    return number if number and number not in _DAMAGE else None


def _open(path: Path, locking: bool | None) -> h5py.File:
    with ExitStack() as stack:
        file = stack.enter_context(h5py.File(path, "r", locking=locking))
        if is_link(file):
            # HDF5 gives NaN, and no error, for values in a file that it cannot open.
            pack = path.resolve().parent / file.attrs[PACK_ATTRIBUTE].decode()
            try:
                _open(pack, locking).close()
            except OSError as error:
                cause = "is missing" if isinstance(error, FileNotFoundError) else f"does not open: {error}"
                raise OSError(system_fault(error) or 0, f"its values are in {pack}, which {cause}") from None
        stack.pop_all()
        return file
