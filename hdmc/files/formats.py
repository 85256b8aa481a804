"""What a file holds, told by its first bytes, and what is inside an archive."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal, NamedTuple

from hdmc.errors import InputError

Format = Literal["text", "xlsx", "parquet", "feather", "stata", "spss", "spss-portable", "sas", "sas-transport"]
MOST_UNPACKED_BYTES = 2**33

_SAS = bytes(12) + b"\xc2\xea\x81\x60"
_MARKS: dict[bytes, Format] = {
    b"PAR1": "parquet",
    b"ARROW1": "feather",
    b"<stata_dta>": "stata",
    b"$FL2": "spss",
    b"$FL3": "spss",
    _SAS: "sas",
    b"HEADER RECORD*******LIB": "sas-transport",
}
_COMPRESSED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_FROM_R = "in R, save the data frame with write.csv(data, 'panel.csv') or haven::write_dta"
_UNREAD = {
    (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"): f"R's RData format is not read; {_FROM_R}",
    (b"X\n\x00\x00\x00", b"A\n2\n", b"A\n3\n"): f"R's RDS format is not read; {_FROM_R}",
    (b"\xd0\xcf\x11\xe0",): "the old xls format is not read, nor a workbook with a password; save it as xlsx or CSV",
    (b"MATLAB ",): "MATLAB's MAT format is not read; save it with writetable or writematrix as CSV",
    (b"\x89HDF",): "HDF5 is not read; save it as CSV or Parquet",
    (b"SQLite format",): "a SQLite database is not read; export the table as CSV",
    (b"%PDF",): "a PDF is not read; save the table as CSV",
    (b"\x80\x04", b"\x80\x05"): "a Python pickle is not read; save it with to_parquet or to_csv",
    (b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd"): "this kind of archive is not read; unpack it, or use zip or gzip",
    (b'[{"', b'{"', b"[\n  {", b"{\n"): "JSON is not read; save it as CSV",
    (b"<?xml", b"<html", b"<!DOCTYPE"): "XML and HTML are not read; save the table as CSV",
}


class Source(NamedTuple):
    path: Path  # where it can be read
    name: str  # as the user knows it
    format: Format


def damaged(name: str, error: BaseException) -> InputError:
    return InputError(f"{name}: damaged or cut short ({str(error)[:100]}); export it again")


def _member(archive: zipfile.ZipFile, name: str) -> zipfile.ZipInfo:
    if "mimetype" in archive.namelist():
        raise InputError(f"{name}: the OpenDocument format is not read; save it as xlsx or CSV")
    paths = {each: PurePosixPath(each.filename) for each in archive.infolist() if not each.is_dir()}
    files = [each for each, path in paths.items() if not any(part.startswith((".", "__MACOSX")) for part in path.parts)]
    data = [each for each in files if not paths[each].name.lower().startswith(("readme", "licen", "codebook"))]
    if len(data) != 1:
        listed = ", ".join(each.filename for each in files[:5])
        raise InputError(f"{name}: the zip holds {len(files)} files ({listed}); unpack it, and name the one to read")
    if data[0].flag_bits & 1:
        raise InputError(f"{name}: the zip has a password; unpack it, and name the file inside")
    return data[0]


def _unpack(packed: IO[bytes], target: Path, name: str) -> Path:
    with packed, target.open("wb") as file:
        while block := packed.read(2**22):
            if file.write(block) and file.tell() > MOST_UNPACKED_BYTES:
                raise InputError(
                    f"{name}: it unpacks to more than {MOST_UNPACKED_BYTES // 2**30} GB; unpack it yourself"
                )
    return target


def _first_bytes(path: Path, name: str) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(600)
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror}); check the path") from None


def _format(start: bytes, name: str, suffix: str) -> Format:
    for marks, message in _UNREAD.items():
        if start.startswith(marks):
            raise InputError(f"{name}: {message}")
    if start[257:262] == b"ustar":
        raise InputError(f"{name}: a tar archive is not read; unpack it, or use zip or gzip")
    if b"SPSS PORT FILE" in start[:200]:
        return "spss-portable"
    old_stata = len(start) > 3 and 102 <= start[0] <= 116 and start[1] in (1, 2) and start[2] == 1
    usual: Format = "stata" if old_stata or (suffix == ".dta" and b"\x00" in start) else "text"
    return next((found for mark, found in _MARKS.items() if start.startswith(mark)), usual)


@contextmanager
def opened(path: Path) -> Iterator[Source]:
    """A compressed file, the one file in a zip, or a pipe is copied to a temporary one."""
    name, suffix = str(path), path.suffix.lower()
    with ExitStack() as stack:

        def scratch() -> Path:
            return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hdmc-"))) / "unpacked"

        found: Format | None = None
        try:
            if path.is_fifo():
                path = _unpack(path.open("rb"), scratch(), name)
            for _ in range(3):
                start = _first_bytes(path, name)
                if opener := next((each for mark, each in _COMPRESSED.items() if start.startswith(mark)), None):
                    path = _unpack(opener(path, "rb"), scratch(), name)
                elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                    with zipfile.ZipFile(path) as archive:
                        if "[Content_Types].xml" in archive.namelist():
                            found = "xlsx"
                            break
                        member = _member(archive, name)
                        path, name = _unpack(archive.open(member), scratch(), name), f"{name} ({member.filename})"
                else:
                    break
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError) as error:
            raise damaged(name, error) from None
        yield Source(path, name, found or _format(_first_bytes(path, name), name, suffix))
