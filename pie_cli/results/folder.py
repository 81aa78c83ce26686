"""An output folder: which files in it are pie's, and how to replace them without harm to the others."""

import hashlib
import json
import logging
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from pie_cli import FORMAT
from pie_cli.errors import SpecError
from pie_cli.results import journal
from pie_cli.results.encoding import json_bytes
from pie_cli.results.lock import lock

log = logging.getLogger(__name__)

#: The manifest lists the files that pie wrote, and gives the format version of them all.
MANIFEST = "pie-files.json"
#: A sweep's files describe the subfolders, so they stay when the folder's own result is replaced.
SWEEP_TABLE, SWEEP_PLOT = "sweep.csv", "sweep.png"
#: A fit's spec stays too, since the result that replaces the fit's other files may have come from it.
FITTED_SPEC = "fitted.yaml"
#: The endings of files that users may edit in place. The manifest has their checksums, so an edit is never overwritten.
_EDITABLE = (".yaml", ".png", ".csv", ".html", ".c", ".h", ".npz", ".mat")
#: pie's own arrays get no checksum. Nobody edits them, and they can be large.
_OWN_ARRAYS = ("gain.npz", "certificate.npz", "frames.npz", "field.npz")


class Folder:
    """A folder whose lock is held. Get one from `opened`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        #: The checksum, or None, of each file that pie wrote.
        self.owned = _read_manifest(path)

    def read(self, names: Iterable[str]) -> dict[str, bytes]:
        """The contents, by name, of those of the named files that exist."""
        return {name: (self.path / name).read_bytes() for name in names if (self.path / name).is_file()}

    def replace(self, files: Mapping[str, bytes], barred: Collection[str] = (), lasting: Collection[str] = ()) -> None:
        """Write `files`, and remove pie's other files, except the `lasting` ones, a sweep's, and a fit's spec.

        An old file with a name in `barred` goes even if pie did not write it. If it is the user's, it is renamed.
        """
        self.update(files, {*self.owned, *barred} - {*files, *lasting, SWEEP_TABLE, SWEEP_PLOT, FITTED_SPEC})

    def update(
        self, files: Mapping[str, bytes], stale: Collection[str] = (), kept: Collection[str] | None = None
    ) -> None:
        """Write `files`, remove the `stale` ones, and leave the rest.

        Of the files that this replaces or removes, those in `kept` are saved under a new name. By default, these are
        the ones that the user wrote or edited.
        """
        staying = {name: self.owned[name] for name in self.owned if name not in stale}
        changed = {name: content for name, content in files.items() if not self._holds(name, content)}
        for name in {*changed, *stale}:
            if (self.path / name).is_dir():
                raise SpecError(f"{self.path / name} is a folder, where pie needs to write a file")
        if kept is None:
            kept = [name for name in {*changed, *stale} if self._is_users(name)]
        new_names = {name: journal.free_name(self.path, name) for name in {*changed, *stale} if name in kept}
        owned = {**staying, **{name: _checksum(name, content) for name, content in files.items()}}
        changed |= {new_names[name]: content for name, content in self.read(new_names).items()}
        changed[MANIFEST] = json_bytes({"format": FORMAT, "files": dict(sorted(owned.items()))})
        if journal.SEAL in files:
            changed[journal.SEAL] = files[journal.SEAL]
        journal.commit(self.path, changed, stale)
        self.owned = owned
        warn_of_kept(self.path, new_names)

    def disown(self, names: Collection[str]) -> None:
        """Count these files as the user's from here on."""
        if any(name in self.owned for name in names):
            self.owned = {name: checksum for name, checksum in self.owned.items() if name not in names}
            self.update({})

    def vouches_for(self, name: str) -> bool:
        """Whether the manifest has a checksum of this file, which still holds."""
        return self.owned.get(name) is not None and not self._is_users(name)

    def _holds(self, name: str, content: bytes) -> bool:
        path = self.path / name
        return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content

    def _is_users(self, name: str) -> bool:
        """Whether there is a file that pie did not write, or that was edited since."""
        path = self.path / name
        if not path.is_file() or name not in self.owned:
            return path.is_file()
        return self.owned[name] is not None and self.owned[name] != _checksum(name, path.read_bytes())


@contextmanager
def opened(path: Path, create: bool = False) -> Iterator[Folder]:
    """Lock a folder, and finish any change that a killed run left half done."""
    real = Path(os.path.realpath(path))
    created = create and not real.exists()
    if created:
        real.mkdir(parents=True, exist_ok=True)
    try:
        with lock(real):
            if os.access(real, os.W_OK):
                journal.recover(real)
            yield Folder(real)
    except BaseException:
        if created:
            with suppress(OSError):
                real.rmdir()
        raise


def warn_of_kept(folder: Path, new_names: Mapping[str, str]) -> None:
    """Tell the user of the files that were in the way, and have new names."""
    for name, new_name in sorted(new_names.items()):
        log.warning("%s may hold work of yours, so it is kept as %s", folder / name, new_name)


def check_writable(path: Path) -> None:
    """Refuse a place that cannot become an output folder, before any time is spent."""
    real = Path(os.path.realpath(path))
    if any(len(os.fsencode(part)) > 255 for part in real.parts):
        raise SpecError(f"cannot write to {path}: the name is too long")
    nearest = next(place for place in (real, *real.parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise SpecError(f"cannot write to {path}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise SpecError(f"cannot write to {path}: no permission for {nearest}")


def _checksum(name: str, content: bytes) -> str | None:
    return hashlib.sha256(content).hexdigest() if name.endswith(_EDITABLE) and name not in _OWN_ARRAYS else None


def _read_manifest(path: Path) -> dict[str, str | None]:
    """The checksum, or None, of each file that pie wrote. With no readable manifest, every file is the user's."""
    try:
        files = json.loads((path / MANIFEST).read_bytes())["files"]
        return {name: checksum for name, checksum in files.items() if journal.is_plain(name) and name != MANIFEST}
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return {}
