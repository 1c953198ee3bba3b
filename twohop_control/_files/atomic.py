"""Writing a file so that it is never half there."""

import errno
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from twohop_control._files.text import PathLike


def is_stream(path: PathLike) -> bool:
    """Whether ``path`` is a pipe, a device, or a name for a file that this process has open."""
    if re.fullmatch(r"/dev/(stdout|stderr|fd/\d+)|/proc/self/fd/\d+", os.path.abspath(path)):
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` only once it is written whole.

    A pipe or a device is written to instead, once all that it is to get is known.
    """
    if is_stream(path):
        yield (buffer := io.BytesIO())
        with open(path, "ab") as stream:
            stream.write(buffer.getvalue())
        return
    target = Path(path).resolve()  # write through a link, not over it
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist")
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise PermissionError(errno.EACCES, "the file is read-only", str(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename != str(draft):
            raise
        reason = (
            error.strerror if os.path.exists(draft) else f"{error.strerror} in the file's folder"
        )
        raise OSError(error.errno, reason, str(path)) from None
    finally:
        if os.path.exists(draft):
            draft.unlink()
