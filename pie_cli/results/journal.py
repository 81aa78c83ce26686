"""Change several files of a folder at once, so that a kill at any moment leaves the old ones or the new ones.

The new files are first written to a journal, which is a subfolder. Once the journal has its final name the change is
committed, and whoever opens the folder next can finish it. Applying ("playing") the journal takes several steps. So
where the system can exchange two folders in one step, a stand-in folder with the complete new contents takes the real
one's place meanwhile. The real folder then returns, so it keeps its permissions, and a shell inside it stays valid.

Old files are moved aside, not deleted. So if another program holds one open, all can be put back.
"""

import json
import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from pie_cli.results.lock import LOCK, share
from pie_cli.workers import uninterrupted

_DRAFT, _JOURNAL, _WITHDRAWN, _OLD = ".pie-draft", ".pie-journal", ".withdrawn", ".old"
#: This file is removed first and written last, so a folder that has it is complete.
SEAL = "result.json"


def commit(folder: Path, files: Mapping[str, bytes], withdrawn: Iterable[str]) -> None:
    """Remove `withdrawn` and write `files`. The caller holds the folder's lock."""
    draft = folder / _DRAFT
    try:
        draft.mkdir()
        for name, content in {**files, _WITHDRAWN: json.dumps(sorted({*files, *withdrawn})).encode()}.items():
            write_through(draft / name, content)
        with uninterrupted():
            draft.rename(folder / _JOURNAL)
            _play_behind_stand_in(folder)
            _play(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def recover(folder: Path) -> None:
    """Finish a change that was committed, and drop one that was not. The caller holds the folder's lock."""
    shutil.rmtree(folder / _DRAFT, ignore_errors=True)
    _play(folder)
    if os.path.isdir(beside := _beside(folder)) and not beside.is_symlink():
        _play(beside)
        _dissolve(beside, folder)


def write_through(path: Path, content: bytes) -> None:
    """Write to the disk itself, so that a full one is noticed now."""
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_together(folder: Path, files: Mapping[str, bytes], new_names: Mapping[str, str]) -> None:
    """Replace a few files in a folder that has no journal. The old ones in `new_names` are renamed, and so kept.

    All are on the disk before the first takes its place, so a full disk changes nothing.
    """
    drafts = {name: folder / f".{name}.{os.getpid()}.pie-draft" for name in files}
    try:
        for name, content in files.items():
            write_through(drafts[name], content)
        with uninterrupted():
            for name, draft in drafts.items():
                with in_use(folder / name):
                    if name in new_names:
                        (folder / name).rename(folder / new_names[name])
                    draft.replace(folder / name)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


@contextmanager
def in_use(path: Path) -> Iterator[None]:
    """Explain a `PermissionError` on replacing `path`. Windows raises one for a file that Excel has open."""
    try:
        yield
    except PermissionError as error:
        cause = "it cannot be replaced, so nothing was changed. If another program has it open, close it there"
        raise PermissionError(error.errno, cause, str(path)) from None


def free_name(folder: Path, name: str) -> str:
    """An unused name under which to keep a file: `spec.kept.yaml` for `spec.yaml`, numbered if that is taken."""
    stem, suffix = os.path.splitext(name)
    names = (f"{stem}.kept{suffix}" if number == 1 else f"{stem}.kept-{number}{suffix}" for number in count(1))
    return next(name for name in names if not os.path.lexists(folder / name))


def is_plain(name: str) -> bool:
    """Whether a name, read from a stored file, stays inside its folder."""
    return name not in ("", "..") and "\0" not in name and Path(name).name == name


def _play(folder: Path, shown_as: Path | None = None) -> None:
    """Apply the folder's journal, if it has one: move all old files aside, and then move the new ones in.

    After a kill, this can be run again. `shown_as` is the folder's path for messages.
    """
    journal = folder / _JOURNAL
    if not journal.is_dir() or journal.is_symlink():
        return
    if (journal / _WITHDRAWN).exists():
        (old := journal / _OLD).mkdir(exist_ok=True)
        try:
            for name in sorted(_withdrawn(journal), key=lambda name: name != SEAL):
                with suppress(FileNotFoundError), in_use((shown_as or folder) / name):
                    (folder / name).replace(old / name)
        except OSError:
            _move_all(old, folder)
            journal.rename(folder / _DRAFT)
            raise
        (journal / _WITHDRAWN).unlink()
    shutil.rmtree(journal / _OLD, ignore_errors=True)
    _move_all(journal, folder)
    shutil.rmtree(journal, ignore_errors=True)


def _move_all(source: Path, folder: Path) -> None:
    for name in sorted(set(os.listdir(source)) - {_OLD}, key=lambda name: name == SEAL):
        (source / name).replace(folder / name)


def _withdrawn(journal: Path) -> set[str]:
    return set(filter(is_plain, json.loads((journal / _WITHDRAWN).read_bytes())))


def _play_behind_stand_in(folder: Path) -> None:
    """Apply the journal while a stand-in with the new contents takes the folder's place.

    Where no stand-in can be used this does nothing, and the caller applies the journal in place.
    """
    if not _may_leave(folder):
        return
    beside = _beside(folder)
    try:
        _build_stand_in(folder, beside)
        exchange(folder, beside)
    except OSError:
        if beside.is_dir():
            _dissolve(beside, folder)
        return
    try:
        _play(beside, folder)
    finally:
        exchange(folder, beside)
        _dissolve(beside, folder)


def _may_leave(folder: Path) -> bool:
    """Whether a stand-in may take the folder's place, which needs Linux.

    The working directory must stay in place, and so must a folder with subfolders, where programs may be at work.
    """
    if any(entry.is_dir(follow_symlinks=False) and entry.name != _JOURNAL for entry in list(os.scandir(folder))):
        return False
    return sys.platform == "linux" and not os.path.samefile(folder, os.curdir)


def _build_stand_in(folder: Path, stand_in: Path) -> None:
    """Fill `stand_in` with hard links to the files that the folder will hold after the change."""
    journal = folder / _JOURNAL
    stand_in.mkdir()
    shutil.copymode(folder, stand_in)
    share(folder, stand_in)
    for source, left_out in ((folder, _withdrawn(journal) | {_JOURNAL, LOCK}), (journal, {_WITHDRAWN})):
        for name in set(os.listdir(source)) - left_out:
            os.link(source / name, stand_in / name, follow_symlinks=False)


def _dissolve(beside: Path, folder: Path) -> None:
    """Remove the folder `beside`, after moving into `folder` any file that exists only there.

    `beside` is the stand-in, or the real folder if a kill left the two exchanged.
    """
    for path in list(beside.iterdir()):
        if path.name == _DRAFT:
            shutil.rmtree(path)
        elif path.name == LOCK or (path.lstat().st_nlink > 1 and (path.is_symlink() or not path.is_dir())):
            path.unlink()
        else:
            path.rename(folder / (free_name(folder, path.name) if os.path.lexists(folder / path.name) else path.name))
    with suppress(OSError):
        beside.rmdir()


def _beside(folder: Path) -> Path:
    return folder.parent / f".{folder.name}.pie-swap"


def exchange(first: Path, second: Path) -> None:
    """Let two paths trade places in one step. Raises OSError where the system or the file system cannot."""
    import ctypes

    # These are Linux's AT_FDCWD and RENAME_EXCHANGE.
    from_cwd, rename_exchange = -100, 2
    renameat2 = getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None)
    if renameat2 is None or renameat2(from_cwd, bytes(first), from_cwd, bytes(second), rename_exchange):
        raise OSError(ctypes.get_errno(), "cannot exchange two folders", str(first))
