"""Files that may share a folder with a result, as those of an estimate and those of a fit do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pie_cli.errors import SpecError
from pie_cli.results.folder import check_writable, opened

REPORT = "report.html"


@dataclass(frozen=True)
class FileSet:
    """The names of the files that one command may write."""

    #: What the files hold, for messages.
    what: str
    #: The plot, which is written whenever the report is.
    plot: str
    #: The report's name in a folder where something else has a report of its own.
    report_beside: str
    others: Sequence[str]

    def check_folder(self, path: Path, sources: Sequence[Path]) -> None:
        """Refuse a folder that cannot be written, or where one of the files would overwrite a spec or a log."""
        check_writable(path)
        for source in sources:
            if source.exists() and any(
                own.exists() and source.samefile(own) for own in map(path.joinpath, self.others)
            ):
                cause = f"the {self.what} would take this file's place; choose another folder with -o"
                raise SpecError(cause, file=str(source))

    def save(self, path: Path, files: Mapping[str, bytes]) -> None:
        """Replace the earlier files of this set, and leave all else that pie has in the folder."""
        with opened(path, create=True) as folder:
            owned = {*folder.owned}
            was_first = self.plot in owned and self.report_beside not in owned
            is_shared = bool(owned - {self.plot, REPORT, *self.others}) and not was_first
            report = self.report_beside if is_shared or (path / "result.json").exists() else REPORT
            named = {report if name == REPORT else name: content for name, content in files.items()}
            folder.update(named, stale={self.plot, report, *self.others} & owned - {*named})
