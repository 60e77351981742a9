"""Write output folders so that a failure never damages what was there."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from pilchard.errors import bad_input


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


def add_files(folder: Path, files: dict[Path, bytes]) -> None:
    """Write an assessment's files, or none of them if one is already there."""
    for file in files:
        if (folder / file).exists():
            raise bad_input(folder / file, "", "already exists. Name a new folder.")
        check_writable(folder / file)
    for file, content in files.items():
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_bytes(content)


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """An empty folder on the same disk as `folder`, removed afterwards if it is still there."""
    parent = folder.resolve().parent
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{folder.name}-partial-", dir=parent) as holder:
        draft = Path(holder) / "draft"  # made with the user's usual permissions, unlike its holder
        draft.mkdir()
        yield draft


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
            if entry.is_dir() and not entry.is_symlink():
                shutil.copytree(entry, draft / entry.name, symlinks=True)
            else:
                shutil.copy2(entry, draft / entry.name, follow_symlinks=False)
    earlier = unused_folder(folder.with_name(f"{folder.name}-replaced"))
    try:
        folder.rename(earlier)
        draft.rename(folder)
    except BaseException:
        if earlier.exists() and not folder.exists():
            earlier.rename(folder)
        raise
    shutil.rmtree(earlier)


def move_into(draft: Path, folder: Path, stale: Sequence[str] = ()) -> None:
    """Move each file of `draft` over its namesake in `folder`, and remove others that match `stale`."""
    for file in [file for pattern in stale for file in folder.glob(pattern)]:
        if not (draft / file.relative_to(folder)).exists():
            file.unlink()
    for file in sorted(path for path in draft.rglob("*") if path.is_file()):
        target = folder / file.relative_to(draft)
        target.parent.mkdir(parents=True, exist_ok=True)
        file.replace(target)
