"""The folder beside a result in which it is built, and the limits of disk and memory."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from shieldjax.errors import InputError
from shieldjax.storage.cgroups import allowances

_SPARE_MEMORY = 600 * 10**6
_SPARE_DISK = 16 * 10**6
_PROBE_BYTES = 2**20


def readable_size(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def available_memory() -> int:
    import psutil

    return min([psutil.virtual_memory().available, *allowances()])


def require_memory(size: int, advice: str) -> None:
    if size > _SPARE_MEMORY / 10 and size + _SPARE_MEMORY > (free := available_memory()):
        raise InputError(
            f"the result needs {readable_size(size)} of memory and {readable_size(free)} is free: "
            f"{advice}"
        )


def check_target(out: str | os.PathLike, suffixes: tuple[str, ...]) -> Path:
    """`out` as a path that can be written. Its suffix is checked, so no input file is replaced."""
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out = {out!r}: it must be a path")
    path = Path(out).expanduser().resolve()
    if path.exists() and not path.is_file():
        raise InputError(f"out = {str(out)!r} is a folder or a device: it must name a file")
    if not path.parent.is_dir():
        raise InputError(f"out = {str(out)!r}: the folder {str(path.parent)!r} does not exist")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"out = {str(out)!r}: its name must end in {' or '.join(suffixes)}")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"out = {str(out)!r}: the folder {str(path.parent)!r} is not writable")
    return path


@dataclass(frozen=True)
class Workspace:
    target: Path

    @property
    def folder(self) -> Path:
        return self.target.with_name(self.target.name + ".part")

    @property
    def data(self) -> Path:
        return self.folder / "data"

    @property
    def checkpoint(self) -> Path:
        return self.folder / "ledger"

    def require_disk(self, size: int, replacing: Path | None = None) -> None:
        """Refuse a file that will not fit in place of the data file, or of `replacing`."""
        old = replacing or self.data
        held = getattr(old.stat(), "st_blocks", 0) * 512 if old.exists() else 0
        free = shutil.disk_usage(self.folder).free + held
        if size + _SPARE_DISK > free:
            raise InputError(
                f"the result needs {readable_size(size)} of disk and {readable_size(free)} is free "
                f"in {str(self.target.parent)!r}: ask for fewer outputs or points, use "
                'dtype="float32", or write elsewhere'
            )

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except (RuntimeError, OSError) as error:
            raise self.explain(error) from error

    def explain(self, error: Exception) -> OSError:
        """Why a write failed. netCDF hides the cause, so the system is asked for it."""
        cause = self._probe_write() or error
        if getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            advice = "The disk is full: make room, and run"
        elif isinstance(cause, PermissionError) and cause.filename2 is not None:
            advice = "If a program has the earlier result open, close it. Then run"
        else:
            advice = "Once that is put right, run"
        resumes = ": it will go on from where it stopped" * self.checkpoint.exists()
        return OSError(
            f"could not write {str(self.target)!r} ({cause}). "
            f"{advice} the same command again{resumes}."
        )

    def _probe_write(self) -> OSError | None:
        try:
            with tempfile.TemporaryFile(dir=self.folder) as probe:
                probe.write(bytes(_PROBE_BYTES))
                probe.flush()
                os.fsync(probe.fileno())
        except OSError as error:
            return error
        return None

    def publish(self) -> None:
        """Rename the data file to the target. Whoever has the old result open keeps reading it."""
        if self.target.exists():
            # The old result must not go until the new one is on the disk itself.
            with self.data.open("r+b") as file:
                os.fsync(file.fileno())
        self.data.replace(self.target)
        self.checkpoint.unlink(missing_ok=True)


@contextmanager
def claim(target: Path) -> Iterator[Workspace]:
    """The workspace for `target`, locked. It is kept only if it holds a run to resume."""
    import filelock

    workspace = Workspace(target)
    workspace.folder.mkdir(exist_ok=True)
    lock = filelock.FileLock(workspace.folder / "lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"another run is writing {str(target)!r}: wait for it, or stop it"
        ) from None
    try:
        yield workspace
    finally:
        if not workspace.checkpoint.exists():
            shutil.rmtree(workspace.folder, ignore_errors=True)
        lock.release()
