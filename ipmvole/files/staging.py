"""Fill a folder completely or not at all, without losing anything that its user put there.

In a folder of results, an earlier result that is unchanged is replaced, or removed if this run has
none of its kind. One that was edited is moved aside, and so is a user's own file with the name of a
result. Version 0.1.0 kept no record, so its results are moved aside once, unless the new ones are
identical. A `moved-aside` folder is never touched again.
"""

import errno
import os
import secrets
import shutil
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count, takewhile
from pathlib import Path

from ipmvole.errors import InputError, IpmvoleWarning
from ipmvole.files import ownership
from ipmvole.messages import counted, listing

_SCRATCH = ".ipmvole-unfinished-"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def protect_inputs(out: Path, names: Iterable[str], inputs: Iterable[Path | None]) -> None:
    """Refuse to start if a result would take the place of a file that is being read."""
    results = [out / name for name in (*names, ownership.RECORD) if os.path.exists(out / name)]
    for path in inputs:
        if path is not None and path.exists() and any(map(path.samefile, results)):
            raise InputError(
                f"{path} would be overwritten by the result of the same name. Name another "
                "folder with --out, or rename that file."
            )


@contextmanager
def staged_folder(out: str | os.PathLike[str], *, outdated: Sequence[str] = ()) -> Iterator[Path]:
    """Give a scratch folder, whose files move into `out` only if the block ends without an error.

    A file in their way is replaced if the folder's record shows that it was written here and is
    unchanged. Any other is moved aside, with a warning. A file that is written alone is one that
    the user named, and so is theirs: it is left out of the record.

    `outdated` names files of an earlier run, relative to `out`, that must not outlive it even if
    this run does not write them. Any other file in `out` is left alone.
    """
    target = Path(out)
    _check_subfolders(target, outdated)
    made = list(takewhile(lambda folder: not os.path.exists(folder), [target, *target.parents]))
    # Not mkdtemp: on Windows, files keep its owner-only permissions when they move out of it.
    scratch = target / f"{_SCRATCH}{secrets.token_hex(4)}"
    try:
        try:
            (scratch / "new").mkdir(parents=True)
        except OSError as error:
            if error.errno in _NO_ROOM:
                raise
            raise InputError(
                f"{target}: cannot write results there ({error.strerror}). Name another folder."
            ) from error
        yield scratch / "new"
        remark = _swap_in(scratch, target, outdated)
    except OSError as error:
        # Inside another scratch folder, the outer block knows the name that the user gave.
        if error.errno not in _NO_ROOM or any(part.startswith(_SCRATCH) for part in target.parts):
            raise
        raise InputError(
            f"{target}: there is no room on the disk for the results ({error.strerror}). Free "
            "some space, or name a folder on another disk. Earlier results are intact."
        ) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        _remove_if_empty(made)
    if remark:
        warnings.warn(remark, IpmvoleWarning, stacklevel=3)


def _check_subfolders(target: Path, names: Iterable[str]) -> None:
    """Refuse at the start, and not after the work, if a subfolder of results cannot be filled."""
    for folder in sorted({(target / name).parent for name in names} - {target}):
        if os.path.lexists(folder) and not (folder.is_dir() and os.access(folder, os.W_OK)):
            what = f"a link to {folder.readlink()}, which is " if folder.is_symlink() else ""
            raise InputError(
                f"{folder}: this is {what}not a folder that results can be written in. Repair or "
                "rename it, or name another folder with --out."
            )


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def _swap_in(scratch: Path, target: Path, outdated: Sequence[str]) -> str:
    """Move the new files into the target, and return a message about any that were moved aside."""
    new, record = scratch / "new", ownership.read_record(target)
    files = {path.relative_to(new).as_posix(): path for path in new.rglob("*") if path.is_file()}
    files.pop(ownership.RECORD, None)
    written = {name: ownership.checksum(path) for name, path in sorted(files.items())}
    alone = len(written) == 1 and not outdated
    unrecorded = not alone and ownership.holds_unrecorded_run(target, written, record)
    stale = [name for name in outdated if name in record or unrecorded]

    def may_go(name: str) -> bool:
        if alone and all(ownership.is_saved_model(folder / name) for folder in (new, target)):
            return True
        found = ownership.checksum(target / name)
        return found is not None and found in (record.get(name), written.get(name))

    in_the_way = [name for name in sorted({*written, *stale}) if _is_file_or_link(target / name)]
    kept = [name for name in in_the_way if not may_go(name)]
    gone, arriving = [name for name in in_the_way if name not in kept], list(written)
    if not alone:
        others = {name: digest for name, digest in record.items() if name not in stale}
        ownership.write_record(new, {**others, **written})
        arriving.append(ownership.RECORD)
        if _is_file_or_link(target / ownership.RECORD):
            (gone if record else kept).append(ownership.RECORD)

    aside = next(path for n in count(1) if not os.path.lexists(path := target / f"moved-aside-{n}"))
    moves = [(target / name, aside / name) for name in kept]
    moves += [(target / name, scratch / "old" / name) for name in gone]
    moves += [(new / name, target / name) for name in arriving]
    _move_all(moves, target)
    if not kept:
        return ""
    reason = (
        "The folder had no record of what ipmvole wrote there, so any edits are kept"
        if unrecorded
        else "ipmvole replaces only what it wrote and nobody has edited"
    )
    return f"Moved {counted(len(kept), 'file')} aside, to {aside}: {listing(kept)}. {reason}."


def _is_file_or_link(path: Path) -> bool:
    return os.path.lexists(path) and not path.is_dir()


def _move(source: Path, destination: Path) -> None:
    """Move a file in one step, or by way of a whole copy if a link leads to another disk."""
    try:
        source.replace(destination)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        copy = destination.with_name(f"{_SCRATCH}{secrets.token_hex(4)}")
        try:
            shutil.copy2(source, copy, follow_symlinks=False)
            copy.replace(destination)
        finally:
            copy.unlink(missing_ok=True)
        source.unlink()


def _move_all(moves: Sequence[tuple[Path, Path]], target: Path) -> None:
    """Make every move, or none."""
    folders = {folder for _, destination in moves for folder in destination.parents}
    made = sorted((folder for folder in folders if not folder.exists()), reverse=True)
    done: list[tuple[Path, Path]] = []
    try:
        for source, destination in moves:
            # Noted first, so that an interruption cannot fall between a move and its note.
            done.append((source, destination))
            destination.parent.mkdir(parents=True, exist_ok=True)
            _move(source, destination)
    except BaseException as error:
        for source, destination in reversed(done):
            if not os.path.lexists(source) and os.path.lexists(destination):
                _move(destination, source)
        _remove_if_empty(made)
        if isinstance(error, OSError) and error.errno not in _NO_ROOM:
            remedy = (
                "Close any program that has it open"
                if isinstance(error, PermissionError)
                else f"Check that {done[-1][1].parent} is a folder that can hold it"
            )
            raise InputError(
                f"{target}: cannot replace {done[-1][0].name} ({error.strerror}). {remedy}, or "
                "name another folder. Earlier results are intact."
            ) from error
        raise
