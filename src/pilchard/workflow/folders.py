"""Write output folders so that a failure never damages what was there."""

import errno
import logging
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

from pilchard.errors import bad_input

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Windows refuses to replace a file that another program has open, or to rename its folder.
REFUSED = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.EROFS)


def unused_folder(stem: Path) -> Path:
    """`stem`, or else `stem-2`, `stem-3` and so on."""
    numbered = (stem.with_name(f"{stem.name}-{number}") for number in count(2))
    return stem if not stem.exists() else next(path for path in numbered if not path.exists())


def is_occupied(folder: Path) -> bool:
    return folder.exists() and (not folder.is_dir() or any(folder.iterdir()))


def check_writable(folder: Path) -> None:
    parent = next(path for path in folder.resolve().parents if path.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise bad_input(folder, "", f"cannot be written inside {parent}. Choose another place.")


def check_new(folder: Path, marker: str, kind: str, overwrite: bool) -> None:
    """Only a folder of the same `kind`, known by its file `marker`, may be overwritten."""
    if is_occupied(folder):
        if not (folder / marker).is_file():
            raise bad_input(folder, "", f"exists and is not a {kind}. Name a new or empty folder.")
        if not overwrite:
            raise bad_input(
                folder, "", f"already holds a {kind}. Name another folder, or add --overwrite."
            )
    check_writable(folder)


def check_absent(folder: Path, files: Iterable[str | Path]) -> None:
    for file in files:
        if (folder / file).exists():
            raise bad_input(folder / file, "", "already exists. Name a new folder.")
        check_writable(folder / file)


def add_files(folder: Path, files: dict[Path, bytes]) -> None:
    """Write an assessment's files, or none of them if one is already there."""
    check_absent(folder, files)
    with staging(folder / "new") as draft:
        for file, content in files.items():
            (draft / file).parent.mkdir(parents=True, exist_ok=True)
            (draft / file).write_bytes(content)
        move_into(draft, folder)


@contextmanager
def writing(place: Path) -> Iterator[None]:
    """Turn a full disk or a refusal, while writing `place`, into an error that gives the remedy."""
    try:
        yield
    except OSError as error:
        if error.errno in NO_ROOM:
            problem = f"there is no room to write ({error.strerror}). Free some space on that disk"
        elif error.errno in REFUSED:
            problem = (
                f"cannot be written ({error.strerror}). Close it, or any file in it, in other "
                "programs such as Excel, or check that you may write there"
            )
        else:
            raise
        raise bad_input(place, "", f"{problem}, and try again. Nothing was replaced.") from error


@contextmanager
def staging(path: Path) -> Iterator[Path]:
    """An empty folder beside `path`, removed afterwards if it is still there.

    It is not from `tempfile`: on Windows, whatever is made in such a folder can be opened by its
    owner alone, even after it is moved out.
    """
    parent = path.resolve().parent
    draft = parent / f".{path.name}-partial-{uuid.uuid4().hex[:8]}"
    with writing(parent):
        draft.mkdir(parents=True)
        try:
            yield draft
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _copy(source: Path, target: Path) -> None:
    """Unlike `shutil.copytree`, this lets the first error through with its cause."""
    if source.is_dir() and not source.is_symlink():
        target.mkdir()
        for entry in source.iterdir():
            _copy(entry, target / entry.name)
        shutil.copystat(source, target)
    else:
        shutil.copy2(source, target, follow_symlinks=False)


def publish(draft: Path, folder: Path, replaced: tuple[str, ...] = ()) -> None:
    """Rename `draft` to `folder`. Of an existing folder, all but the entries `replaced` are kept."""
    folder = folder.resolve()
    if not folder.exists():
        draft.rename(folder)
        return
    if folder == Path.cwd():  # renaming it would strand the user's shell
        move_into(draft, folder)
        return
    for entry in folder.iterdir():
        if entry.name not in replaced:
            _copy(entry, draft / entry.name)
    earlier = unused_folder(folder.with_name(f"{folder.name}-replaced"))
    try:
        with writing(folder):
            folder.rename(earlier)
            draft.rename(folder)
    except BaseException:
        if earlier.exists() and not folder.exists():
            earlier.rename(folder)
        raise
    shutil.rmtree(earlier, ignore_errors=True)
    if earlier.exists():
        logging.getLogger("pilchard").warning("What was replaced is left in %s.", earlier)


def move_into(draft: Path, folder: Path, stale: Sequence[str] = ()) -> None:
    """Move each file of `draft` over its namesake in `folder`, and remove others that match `stale`.

    If one cannot be moved, all are put back. The largest goes last, and so needs no spare copy.
    """
    files = sorted(filter(Path.is_file, draft.rglob("*")), key=lambda file: file.stat().st_size)
    names = [file.relative_to(draft) for file in files]
    old = {file.relative_to(folder) for pattern in stale for file in folder.glob(pattern)}
    with staging(folder / "earlier") as spares, ExitStack() as undo:
        for number, name in enumerate([*sorted(old - set(names)), *names]):
            source, target, spare = draft / name, folder / name, spares / str(number)
            with writing(target):
                if not source.exists():
                    target.replace(spare)
                    undo.callback(spare.replace, target)
                    continue
                for parent in reversed(target.parents):
                    if not parent.exists():
                        parent.mkdir()
                        undo.callback(parent.rmdir)
                if kept := name != names[-1] and target.is_file():
                    _copy(target, spare)
                source.replace(target)
                if kept:
                    undo.callback(spare.replace, target)
                undo.callback(target.replace, source)
        undo.pop_all()
