"""JSON and npz, to and from bytes. The same content always gives the same bytes."""

import io
import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pie_cli import FORMAT
from pie_cli.algebra.legendre import Array
from pie_cli.errors import PieError, VerificationError

_NPZ_COMMENT = b"pie format "
_LARGEST_NPZ = 2**31


def json_bytes(value: object) -> bytes:
    """Strict JSON in ASCII: a number that is not finite becomes null."""
    return (json.dumps(_plain(value), indent=2, allow_nan=False) + "\n").encode()


def npz_bytes(arrays: Mapping[str, Any]) -> bytes:
    """Unlike `numpy.savez`, this takes any name, `file` included. The version goes where it cannot clash with one."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.comment = _NPZ_COMMENT + str(FORMAT).encode()
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()


def read_npz(content: bytes, path: Path) -> dict[str, Array]:
    with reading(path), zipfile.ZipFile(io.BytesIO(content)) as archive:
        if archive.comment.startswith(_NPZ_COMMENT):
            check_format(int(archive.comment.removeprefix(_NPZ_COMMENT)), path)
        if sum(member.file_size for member in archive.infolist()) > _LARGEST_NPZ:
            raise ValueError("it unpacks to more than 2 GB")
        return {
            name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
            for name in archive.namelist()
        }


def check_format(version: object, path: Path) -> None:
    if type(version) is not int or version < 1:
        raise VerificationError(f"{path} is damaged: it has no valid format version")
    if version > FORMAT:
        raise VerificationError(
            f"{path} has format {version}, from a newer version of pie; this one reads up to {FORMAT}. Upgrade pie"
        )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever goes wrong in decoding a file means that the file is damaged."""
    try:
        yield
    except PieError:
        raise
    except Exception as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error) or type(error).__name__
        raise VerificationError(f"{path} is damaged: {cause}") from error


def _plain(value: Any) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
