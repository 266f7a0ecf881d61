"""Saved results: one netCDF file, holding a JSON description and the arrays that it points to.

The file holds data alone. Opening it builds records of the classes that the package has tagged,
and runs nothing that came from the file.
"""

import hashlib
import io
import json
import os
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bayespsy.core import __version__
from bayespsy.core.errors import DataError
from bayespsy.core.record import Array, Record
from bayespsy.core.storage import format1
from bayespsy.core.storage.encoding import Decoder, Encoder, parse, records

FORMAT_VERSION = 2
_PACKED = {"compression": "gzip", "compression_opts": 1}

#: For each older version, the function that rewrites a record, in place, as the next version's.
MIGRATIONS: dict[int, Callable[[Any], None]] = {1: format1.rewrite}


class Saved(Record):
    """A result that can be written to a file."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, with its model and data, to a netCDF file that ``bp.load`` opens.

        An earlier file at ``path`` is replaced only once the new one is complete.

        Parameters
        ----------
        path
            Where to write. By custom its name ends in ``.nc``.

        Examples
        --------
        >>> import tempfile
        >>> fit = bp.IRT(bp.datasets.load("neat_2pl_p")).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/fit.nc")
        ...     bp.load(f"{folder}/fit.nc").params.equals(fit.params)
        True
        """
        import h5netcdf

        encoder = Encoder()
        description = json.dumps(encoder.encode(self)).encode()
        arrays = {"description": np.frombuffer(description, np.uint8), **encoder.arrays}
        # HDF5 does not recover from a failed write, so the file is made in memory.
        buffer = io.BytesIO()
        with h5netcdf.File(buffer, "w") as file:
            file.attrs["bayespsy_format"] = FORMAT_VERSION
            file.attrs["bayespsy_version"] = __version__
            file.attrs["sha256"] = _digest(arrays)
            for name, values in arrays.items():
                file.dimensions[f"{name}_length"] = values.size
                packing = _PACKED if values.size > 2000 else {}
                file.create_variable(name, (f"{name}_length",), data=values, **packing)
        write_atomically(Path(path), buffer.getbuffer())


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Replace a file whole or not at all."""
    path = path.expanduser().resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist. Create it.")
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("wb") as file:
            if path.is_file():
                temporary.chmod(path.stat().st_mode)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result that ``save(path)`` wrote, in this or any earlier release.

    Opening runs no code from the file. A formula is code, though, and predicting on new data
    evaluates it: do that only with a file that you trust.

    Parameters
    ----------
    path
        The file.

    Raises
    ------
    DataError
        If the file is damaged, is not one of ours, or is in a newer format.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bp.IRT(bp.datasets.load("neat_2pl_p")).fit().save(f"{folder}/fit.nc")
    ...     bp.load(f"{folder}/fit.nc").df
    60
    """
    import h5netcdf

    damaged = f"{path} is truncated or damaged. Restore it from a copy, or save the result again."
    foreign = f"{path} is not a result that bayespsy saved. bp.load opens what .save(path) writes."
    with Path(path).expanduser().open("rb") as stream:
        if not b"\x89HDF".startswith(stream.read(4)):
            raise DataError(foreign)
        try:
            with h5netcdf.File(stream, "r") as file:
                if "bayespsy_format" not in file.attrs:
                    raise DataError(foreign)
                version, digest = int(file.attrs["bayespsy_format"]), file.attrs.get("sha256")
                if version > FORMAT_VERSION:
                    raise DataError(
                        f"{path} is in format {version}, newer than the format {FORMAT_VERSION} "
                        "that this version of bayespsy reads. Upgrade bayespsy."
                    )
                arrays = {name: np.array(values) for name, values in file.variables.items()}
            if _digest(arrays) != digest:
                raise DataError(damaged)
            description = parse(arrays["description"].tobytes())
            for older in range(version, FORMAT_VERSION):
                for record in list(records(description, set())):
                    MIGRATIONS[older](record)
            return Decoder(arrays).decode(description)
        except (DataError, MemoryError):
            raise
        except Exception as error:
            raise DataError(damaged) from error


def _digest(arrays: dict[str, Array]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(np.ascontiguousarray(arrays[name]).data)
    return digest.hexdigest()
