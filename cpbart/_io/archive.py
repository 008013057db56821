"""The model file's container: a zip of one JSON header and plain arrays. It holds no pickle."""

import json
import os
import secrets
import struct
import zipfile
import zlib
from io import BytesIO
from math import prod
from pathlib import Path
from tokenize import TokenError
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from cpbart._io.versions import VERSION, check_version
from cpbart._utils import memory
from cpbart._utils.types import Saved

FORMAT = "cpbart"
_HEADER = "model.json"
_END_RECORD = struct.Struct("<4s6xH10x")  # of a zip: its signature, and the number of members

Arrays = dict[str, np.ndarray]
# What the zip, zlib, JSON and NumPy readers raise on bytes that they cannot make sense of.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    SyntaxError,
    TokenError,
    struct.error,
    OverflowError,
)


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name; got {path!r}.")
    if os.fspath(path).endswith(("/", os.sep)):
        raise IsADirectoryError(f"path must be a file's name, and not a folder's; got {path!r}.")
    return Path(path).expanduser()


def write(path: Path, header: Saved, arrays: Arrays) -> None:
    """Write beside the target and then rename, so that a failure leaves any old file whole."""
    path = path.resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"path is in a folder that does not exist: {path.parent}")
    if path.exists():
        if not path.is_file():
            raise (IsADirectoryError if path.is_dir() else OSError)(
                f"path must be a file's name, and {path} is a folder, a device or a pipe."
            )
        path.open("r+b").close()  # renaming would replace even a file that may not be written
    temporary = path.with_name(f".cpbart-{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
                archive.writestr(
                    _HEADER, json.dumps({"format": FORMAT, "version": VERSION, **header})
                )
                for name, array in arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        npy.write_array(
                            member, np.asarray(array, order="C"), (1, 0), allow_pickle=False
                        )
            file.flush()
            os.fsync(file.fileno())
        if path.is_file():
            temporary.chmod(path.stat().st_mode)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _read_array(content: bytes) -> np.ndarray:
    stream = BytesIO(content)
    npy.read_magic(stream)
    shape, fortran_order, dtype = npy.read_array_header_1_0(stream)
    if (
        fortran_order
        or dtype.hasobject
        or prod(shape) * dtype.itemsize != len(content) - stream.tell()
    ):
        raise ValueError("an array is not what its header says")
    array = np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape)
    return array.astype(dtype.newbyteorder("="))


def _check_directory(archive: zipfile.ZipFile, file: BinaryIO) -> None:
    """Damage to one entry can hide those after it, and zipfile does not count them."""
    file.seek(-_END_RECORD.size, os.SEEK_END)
    signature, n_members = _END_RECORD.unpack(file.read())
    is_counted = signature == b"PK\5\6" and n_members < 0xFFFF
    if is_counted and n_members != len(archive.infolist()):
        raise ValueError("some of its members are missing")


def read(path: Path) -> tuple[int, Saved, Arrays]:
    """The version of the format, the header, and the arrays by name."""
    with path.open("rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            _check_directory(archive, file)
            size = sum(member.file_size for member in archive.infolist())
            memory.check_memory(2 * size, f"The file {path}", "It may be damaged.")
            header = json.loads(archive.read(_HEADER))
            version = header["version"] if header["format"] == FORMAT else None
            if type(version) is not int or version < 1:
                raise ValueError("it names another format")
            arrays = {
                name.removesuffix(".npy"): _read_array(archive.read(name))
                for name in archive.namelist()
                if name != _HEADER and version <= VERSION
            }
        except (*_DAMAGE, KeyError, TypeError) as error:
            raise ValueError(
                f"{path} is not a cpbart model file, or is damaged: {error}"
            ) from error
    check_version(version, str(path))
    return version, header, arrays
