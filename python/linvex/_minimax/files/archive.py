"""Archives of arrays (.npz) on disk: read without trust, and replaced atomically."""

import contextlib
import errno
import math
import os
import re
import secrets
import stat
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from linvex._types import Array
from linvex._validation import require_memory

# Measured data hardly compress, but a diagonal matrix shrinks a thousandfold, as a bomb does. So a
# file may expand by a modest ratio, and beyond that by a fixed allowance.
_MOST_EXPANSION = 32
_ALLOWANCE = 2**27
_READ_BYTES = 2**20  # at a time: few calls, and little memory beside the array
_LONGEST_HEADER = 4096  # bytes; NumPy writes 128 for such arrays
_ACCESS_LIST = "system.posix_acl_access"

# NumPy's own reader evaluates a header as Python source, and allocates whatever it declares.
_MAGIC = re.compile(rb"\x93NUMPY(?:\x01\x00(..)|[\x02\x03]\x00(....))", re.DOTALL)
_HEADER = re.compile(
    rb"\{'descr': *'(?P<dtype>[<>|=](?:b1|[iu][1248]|f[248]|f16|U[1-9]\d?\d?))', *"
    rb"'fortran_order': *(?P<fortran>True|False), *'shape': *\((?P<shape>[\d, ]*)\),? *\} *\n"
)


class _Layout(NamedTuple):
    start: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    fortran: bool


class Archive(Mapping[str, Array]):
    """The arrays of an open file. Each is read on demand, and to its end, where its CRC is checked.

    Besides `ValueError`, damage raises whatever `zipfile` and `zlib` raise.
    """

    def __init__(self, file: IO[bytes]) -> None:
        if not zipfile.is_zipfile(file):
            raise ValueError("it is truncated, or not an .npz archive")
        self._size = file.seek(0, os.SEEK_END)
        self._zip = zipfile.ZipFile(file)
        members = self._zip.infolist()
        self._members = {member.filename.removesuffix(".npy"): member for member in members}
        if len(self._members) != len(members):
            raise ValueError("it lists an array twice")
        packed = sum(
            member.file_size if member.compress_type == zipfile.ZIP_STORED else member.compress_size
            for member in members
        )
        if packed > self._size:
            raise ValueError(f"it declares {packed} bytes, but has only {self._size}")
        self._require_room(sum(member.file_size for member in members))
        self._unpacked = 0
        self._layouts: dict[str, _Layout] = {}

    def _require_room(self, n_bytes: int) -> None:
        if n_bytes > _MOST_EXPANSION * self._size + _ALLOWANCE:
            raise ValueError(
                f"its {self._size} bytes would expand to {n_bytes}; if you trust it, "
                "store its arrays without compression"
            )
        require_memory(n_bytes, "its content")

    def _layout(self, name: str) -> _Layout:
        if name not in self._layouts:
            self._layouts[name] = self._read_header(name)
        return self._layouts[name]

    def _read_header(self, name: str) -> _Layout:
        member = self._members[name]
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is compressed in a way that NumPy never writes")
        with self._zip.open(member) as stream:
            opening = stream.read(_LONGEST_HEADER)
        magic = _MAGIC.match(opening)
        if magic is None:
            raise ValueError(f"{name} is not an array")
        start = magic.end() + int.from_bytes(magic[1] or magic[2], "little")
        header = _HEADER.fullmatch(opening, magic.end(), start)
        if header is None:
            raise ValueError(f"{name} is not a plain array of real numbers or of short text")
        dtype = np.dtype(header["dtype"].decode())
        shape = tuple(map(int, re.findall(rb"\d+", header["shape"])))
        if start + math.prod(shape) * dtype.itemsize != member.file_size:
            raise ValueError(f"{name} does not have the size that its shape {shape} declares")
        return _Layout(start, dtype, shape, header["fortran"] == b"True")

    def shape_of(self, name: str) -> tuple[int, ...]:
        """The shape of an array, without reading it."""
        return self._layout(name).shape

    def __getitem__(self, name: str) -> Array:
        start, dtype, shape, fortran = self._layout(name)
        count = math.prod(shape)
        self._unpacked += count * max(dtype.itemsize, 8)  # narrow numbers will become doubles
        self._require_room(self._unpacked)
        entries = np.empty(count, dtype)
        content = entries.view(np.uint8)
        with self._zip.open(self._members[name]) as stream:
            stream.read(start)
            for first in range(0, content.size, _READ_BYTES):
                piece = content[first : first + _READ_BYTES]
                found = stream.read(piece.size)
                if len(found) != piece.size:
                    raise ValueError(f"{name} is truncated")
                piece[:] = np.frombuffer(found, np.uint8)
        return entries.reshape(shape, order="F" if fortran else "C")

    def __contains__(self, name: object) -> bool:
        return name in self._members

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)


def _existing_file(path: Path) -> os.stat_result | None:
    try:
        found = path.stat()
    except FileNotFoundError:
        return None
    if stat.S_ISDIR(found.st_mode):
        raise IsADirectoryError(f"path {path} is a folder")
    if not stat.S_ISREG(found.st_mode):
        raise ValueError(f"path {path} is a FIFO, device or socket; it must be a regular file")
    return found


def _copy_permissions(source: Path, old: os.stat_result, descriptor: int) -> None:
    mode = stat.S_IMODE(old.st_mode)
    for owner in ((-1, old.st_gid), (old.st_uid, -1)):
        with contextlib.suppress(OSError):  # only root may give a file away
            os.fchown(descriptor, *owner)
    if os.fstat(descriptor).st_gid != old.st_gid:
        # Our own group gets no more than everybody had.
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    if hasattr(os, "getxattr"):
        with contextlib.suppress(OSError):  # the folder may have passed down a list
            os.removexattr(descriptor, _ACCESS_LIST)
        with contextlib.suppress(OSError):  # most files have none
            os.setxattr(descriptor, _ACCESS_LIST, os.getxattr(source, _ACCESS_LIST))
    os.fchmod(descriptor, mode)


def _sync_folder(folder: Path) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # A folder may be write-only, or on a file system that cannot sync folders.
        if error.errno not in (errno.EACCES, errno.EINVAL, errno.ENOTSUP):
            raise


def write(path: Path, arrays: Mapping[str, Any]) -> None:
    """Replace the file that `path` leads to, once its successor is whole and on disk."""
    old = _existing_file(path)
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"path {target} is in a folder that does not exist")
    temporary = target.with_name(f".linvex-{secrets.token_hex(8)}.tmp")
    # Whoever opened the successor while its mode was too wide could go on reading it.
    mode = 0o666 if old is None else old.st_mode & stat.S_IRWXU
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if old is not None:
                _copy_permissions(target, old, file.fileno())
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
    _sync_folder(target.parent)
