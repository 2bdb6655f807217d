"""A folder of results, which appear together or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from logical_nodes.errors import InputError


class Folder:
    """Made before the work begins, so that a long run never ends on a folder it cannot write."""

    def __init__(self, path: Path, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
        self.path = path
        with self._staging():
            read = {source.resolve() for source in inputs}
            if path.resolve() in read:
                raise InputError(f"{path}: is an input folder; choose another --out")
            for target in (path / name for name in names):
                if target.is_dir():
                    raise InputError(f"{target}: is a folder, so a result cannot take its name")
                if target.resolve() in read:
                    raise InputError(f"{target}: is an input; choose another --out")

    def write(self, files: Mapping[str, str]) -> None:
        """Put every file in place. If one cannot be, the earlier result is put back."""
        with self._staging() as stage:
            for name, text in files.items():
                with (stage / name).open("wb") as file:
                    file.write(text.encode("utf-8", "backslashreplace"))
                    file.flush()
                    os.fsync(file.fileno())
            try:
                for name in files:
                    with suppress(FileNotFoundError):
                        (self.path / name).replace(stage / f"{name}.old")
                    (stage / name).replace(self.path / name)
            except BaseException:
                for name in files:
                    if os.path.lexists(old := stage / f"{name}.old"):
                        old.replace(self.path / name)
                    elif not (stage / name).exists():
                        (self.path / name).unlink()
                raise

    @contextmanager
    def _staging(self) -> Iterator[Path]:
        """A scratch folder on the same disk. Folders made only for it go with it."""
        path = self.path
        made = [folder for folder in (path, *path.parents) if not os.path.lexists(folder)]
        try:
            path.mkdir(parents=True, exist_ok=True)
            stage = Path(tempfile.mkdtemp(prefix=".dpmc-", dir=path))
            try:
                yield stage
            finally:
                shutil.rmtree(stage, ignore_errors=True)
        except OSError as error:
            cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"{path}: cannot write there: {cause}") from None
        finally:
            for folder in made:
                with suppress(OSError):  # it holds the result
                    folder.rmdir()
