"""The container: a zip file of JSON documents and .npy arrays, written atomically and read with suspicion."""

import io
import json
import math
import os
import shutil
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

FORMAT, VERSION = "lel-checkpoint", 2
MANIFEST = "manifest.json"
# Real files are a few MB, or a few hundred with 10,000 variables and many asks open.
MAX_UNPACKED_BYTES = 4 * 2**30
# Parsed JSON takes many times the memory of its text.
_MAX_JSON_BYTES = 2**28
_ZIP_MAGIC = b"PK\x03\x04"

# What reading raises when the contents are not as they were written.
DAMAGE = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


def write(stream: IO[bytes], members: dict[str, Any]) -> None:
    """`members` maps NAME.npy to an array and NAME.json to a document. Equal members give equal bytes."""
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                if name.endswith(".npy"):
                    npy.write_array(member, np.ascontiguousarray(content), version=(1, 0), allow_pickle=False)
                else:
                    member.write(json.dumps(content, allow_nan=False, separators=(",", ":")).encode())


def write_atomically(path: Path, members: dict[str, Any]) -> None:
    """Whenever the process dies, `path` holds the old file or the new one."""
    path = path.resolve()  # replace a link's target, not the link
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {path}: the folder {path.parent} does not exist")
    draft = path.with_name(f".lel-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as stream:
            if path.is_file():
                shutil.copymode(path, draft)
            write(stream, members)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


class Reader:
    """An open checkpoint of a version that we know. `label` names it in messages."""

    def __init__(self, stream: IO[bytes], label: str) -> None:
        head = stream.read(len(_ZIP_MAGIC))
        if not head:
            raise ValueError(f"{label} is empty; delete it, or give a file written by LEL.save")
        foreign = ValueError(f"{label} is not an LEL checkpoint; give a file written by LEL.save")
        if not _ZIP_MAGIC.startswith(head):
            raise foreign
        try:
            self._archive = zipfile.ZipFile(stream)
            unpacked = sum(member.file_size for member in self._archive.infolist())
            self.manifest: Any = self.document(MANIFEST) if MANIFEST in self else None
        except (*DAMAGE, OSError) as error:
            raise ValueError(f"{label} is cut short or damaged ({error}); restore it from a copy") from error
        if not isinstance(self.manifest, dict) or self.manifest.get("format") != FORMAT:
            raise foreign
        version = self.manifest.get("version")
        if type(version) is not int or version < 1:
            raise ValueError(f"{label} is damaged: its format version is {version!r:.60}")
        if version > VERSION:
            raise ValueError(f"{label} has format version {version}, newer than our {VERSION}; upgrade lel-plugins")
        if unpacked > MAX_UNPACKED_BYTES:
            raise ValueError(f"{label} is too large: it unpacks to {unpacked:,} bytes, above {MAX_UNPACKED_BYTES:,}")

    def __contains__(self, name: str) -> bool:
        return name in self._archive.namelist()

    def document(self, name: str) -> Any:
        return json.loads(self._read(name, _MAX_JSON_BYTES))

    def array(self, name: str, dtype: type, *shape: int | None) -> NDArray[Any]:
        """A new array, checked against `dtype` and `shape`, in which None allows any length."""
        data = self._read(f"{name}.npy", MAX_UNPACKED_BYTES)
        header = io.BytesIO(data)
        npy.read_magic(header)
        found, _, stored = npy.read_array_header_1_0(header)
        fits = len(found) == len(shape) and all(want in (None, got) for want, got in zip(shape, found, strict=True))
        # `np.load` would allocate whatever the header claims before it looked at the data.
        complete = math.prod(found) * stored.itemsize == len(data) - header.tell()
        if not (fits and complete and stored.kind == np.dtype(dtype).kind):
            raise ValueError(f"{name}.npy does not hold what it should: it claims {stored} of shape {found}")
        return np.frombuffer(data, stored, offset=header.tell()).reshape(found).astype(dtype)

    def _read(self, name: str, limit: int) -> bytes:
        size = self._archive.getinfo(name).file_size
        if size > limit:
            raise ValueError(f"{name} is too large: it unpacks to {size:,} bytes, above {limit:,}")
        with self._archive.open(name) as member:
            return member.read(size + 1)
