"""Record which files in a folder ipmvole wrote, and tell whether anyone has changed them since."""

import hashlib
import json
from collections.abc import Collection, Mapping
from pathlib import Path

RECORD = ".ipmvole-files.json"

_MODEL_START = b'{"format":"ipmvole model",'
# Version 0.1.0 kept no record. Its folders are known by how one of their files begins.
_SIGNS_OF_A_RUN = {
    "model.json": (_MODEL_START,),
    "parameters.csv": (b"parameter,value,default,unit,meaning\r\nmodel,",),
    "descriptors.csv": (b"series,descriptor,value,", b"run,series,descriptor,value,"),
}


def checksum(path: Path) -> str | None:
    """Return a file's SHA-256, or None if it cannot be read or is a link, which ipmvole never
    writes.
    """
    if path.is_symlink() or not path.is_file():
        return None
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None


def read_record(folder: Path) -> dict[str, str]:
    """Return the checksum of each file as it was written. A damaged record counts as empty."""
    try:
        stored = json.loads((folder / RECORD).read_bytes())["sha256"]
        return {name: str(digest) for name, digest in stored.items()}
    except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return {}


def write_record(folder: Path, checksums: Mapping[str, str | None]) -> None:
    text = json.dumps({"sha256": checksums}, indent=1, sort_keys=True)
    (folder / RECORD).write_bytes(f"{text}\n".encode("ascii"))


def _begins(path: Path, *starts: bytes) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    try:
        with path.open("rb") as stream:
            return stream.read(max(map(len, starts))).startswith(starts)
    except OSError:
        return False


def is_saved_model(path: Path) -> bool:
    return _begins(path, _MODEL_START)


def holds_unrecorded_run(folder: Path, names: Collection[str], record: Collection[str]) -> bool:
    """Return whether the command that writes `names` has filled this folder before, leaving no
    record.
    """
    return any(
        name in names and name not in record and _begins(folder / name, *starts)
        for name, starts in _SIGNS_OF_A_RUN.items()
    )
