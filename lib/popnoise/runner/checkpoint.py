"""The checkpoint of a run: a folder beside the output, with one file for each task.

A task's file is a NumPy archive with a checksum, since NetCDF takes longer to write than a small
task takes to run. Format 1 used NetCDF, and such files are still read.
"""

from __future__ import annotations

import errno
import io
import json
import shutil
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .. import results
from . import pieces
from .pieces import Piece

#: Seconds. A shorter task does not wait for the disk, so a power cut may leave its file empty.
_WORTH_A_SYNC = 1.0
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


def _read_format_1(path: Path) -> tuple[Piece, dict[str, Any]]:
    saved = results.load(path)
    if not {"run", "arguments", "legs", "seconds"} <= saved.attrs.keys():
        raise ValueError(f"{path} is not part of a checkpoint")
    piece = pieces.pack(saved)._replace(
        attrs={}, seconds=float(saved.attrs["seconds"]), legs=int(saved.attrs["legs"])
    )
    return piece, {"run": json.loads(saved.attrs["run"]), "arguments": saved.attrs["arguments"]}


def _read_format_2(path: Path) -> tuple[Piece, dict[str, Any]]:
    content = path.read_bytes()
    if not results.is_sealed(content, path):
        raise ValueError(f"{path} is truncated or damaged")
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        header = json.loads(arrays["header"].item())
        results.check_format(header["format_version"], path)
        return pieces.from_arrays(arrays, header), header


_READERS = {".npz": _read_format_2, ".nc": _read_format_1}


def _holds_a_task(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0


def _differing(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> list[str]:
    return [key for key in {**ours, **theirs} if theirs.get(key) != ours.get(key)]


class Checkpoint:
    """Task results on disk. Every file names the run that it belongs to.

    ``identity`` holds the run's parameters, and ``code`` the fingerprints of a user's function.
    """

    def __init__(
        self, folder: Path, identity: dict[str, Any], code: dict[str, str], check_code: bool
    ) -> None:
        self.folder, self.identity = folder, json.loads(json.dumps(identity))
        self.code, self.check_code = code, check_code

    def check(self) -> None:
        """Refuse, before any work, what cannot be resumed."""
        for path in sorted(self.folder.glob("[0-9]*-[0-9]*")):
            if path.suffix in _READERS and _holds_a_task(path):
                self._read(path)

    def _read(self, path: Path) -> tuple[Piece, str]:
        try:
            piece, header = _READERS[path.suffix](path)
        except ValueError as error:
            remedy = (
                "" if "upgrade" in str(error) else ". Delete that file to redo its part of the run"
            )
            raise ValueError(f"cannot resume: {error}{remedy}") from error
        differences = [
            f"{key} = {header['run'].get(key)} there, {self.identity.get(key)} here"
            for key in _differing(header["run"], self.identity)
        ]
        if differences:
            raise ValueError(
                f"the checkpoint {self.folder} is from other parameters ({'; '.join(differences[:4])}). "
                "Repeat the earlier command, choose another output file, or delete that folder."
            )
        if self.check_code and (changed := _differing(header.get("code", {}), self.code)):
            raise ValueError(
                f"the checkpoint {self.folder} is from other code ({', '.join(changed[:4])} "
                "changed). Delete that folder to start again or, if the change leaves the "
                "finished points as they are, pass check_code=False to keep them."
            )
        return piece, header["arguments"]

    def get(self, key: str, arguments: str) -> Piece | None:
        for suffix in _READERS:
            if _holds_a_task(path := self.folder / f"{key}{suffix}"):
                piece, theirs = self._read(path)
                if theirs != arguments:
                    raise ValueError(
                        f"{path} was computed for {theirs}, but the run now needs "
                        f"{arguments}. Delete that file to redo its part of the run."
                    )
                return piece
        return None

    def put(self, key: str, arguments: str, piece: Piece) -> None:
        notes = {"run": self.identity, "code": self.code, "arguments": arguments}
        buffer = io.BytesIO()
        np.savez(
            buffer, **pieces.to_arrays(piece, notes | {"format_version": results.FORMAT_VERSION})
        )
        sync = piece.seconds > _WORTH_A_SYNC or piece.legs > 1
        with resumable():
            results.write_sealed(buffer.getbuffer(), self.folder / f"{key}.npz", sync)


@contextmanager
def resumable() -> Iterator[None]:
    """If the disk refuses a write, say that the run is not lost."""
    try:
        yield
    except OSError as error:
        advice = "Finished work is kept: mend that, and the same command resumes"
        raise OSError(error.errno, f"{error.strerror}. {advice}") from None


@contextmanager
def _locked(folder: Path, out: Path) -> Iterator[None]:
    import filelock

    # A lock that is only a file would outlive a killed run, and block its resumption.
    lock = filelock.FileLock(folder / "lock", blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise BlockingIOError(f"another run is writing {out} at this moment") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise OSError(f"cannot write {out}: {error.strerror}") from None
        warnings.warn(
            f"the file system of {out} has no locks: make sure that no other run writes that file",
            stacklevel=1,
        )
    try:
        yield
    finally:
        lock.release()


def _remove(folder: Path) -> None:
    """A disk or a file server may take milliseconds for each file, but can do many at once."""
    files = list(folder.glob("*.npz"))

    def unlink(start: int) -> None:
        for path in files[start::16]:
            path.unlink()

    if len(files) > 100:
        with ThreadPoolExecutor(16) as pool:
            list(pool.map(unlink, range(16)))
    shutil.rmtree(folder)


@contextmanager
def folder_for(out: Path, overwrite: bool) -> Iterator[Path]:
    """Check that ``out`` can be written, and hold its checkpoint's folder until the run succeeds."""
    if out.is_dir():
        raise IsADirectoryError(f"the output {out} is a folder: name a file")
    if out.exists() and not overwrite:
        raise FileExistsError(
            f"{out} exists: open it with popnoise.load, choose another name, or replace it with "
            "overwrite=True (--overwrite)"
        )
    folder = out.with_name(out.name + ".checkpoint").absolute()
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        reason = error.strerror if out.parent.is_dir() else f"there is no folder {out.parent}"
        raise OSError(f"cannot write {out}: {reason}") from None
    removable = False
    try:
        with _locked(folder, out):
            try:
                for leftover in folder.glob(".*.partial"):
                    leftover.unlink()
                yield folder
                removable = True
            finally:
                removable = removable or {path.name for path in folder.iterdir()} <= {"lock"}
    finally:
        if removable:
            _remove(folder)
