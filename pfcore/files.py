"""Reading text as people save it, and writing files without losing anything."""

import codecs
import contextlib
import os
import re
import stat
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path

from pfcore.errors import InputError

AnyPath = str | os.PathLike[str]

MAX_FILE_BYTES = 1_000_000_000

_MAX_STEM_BYTES = 120
_SAMPLE_BYTES = 4096
_START_BYTES = 65536
# UTF-32 LE's mark begins with UTF-16 LE's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
    (codecs.BOM_UTF8, "UTF-8"),
)
# Windows reads the five bytes that its code page leaves undefined as Latin-1 does; Python's codec refuses them.
_WINDOWS_1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_BINARY_CHARACTERS = [chr(code) for code in range(8)]
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com[0-9¹²³]|lpt[0-9¹²³])(\..*)?", re.IGNORECASE)

_recordings: ContextVar[tuple[list[Path], ...]] = ContextVar("recordings", default=())


@contextlib.contextmanager
def recording_reads() -> Iterator[list[Path]]:
    """Collect the absolute path of each file that this thread reads inside the block, once each and in order."""
    paths: list[Path] = []
    token = _recordings.set((*_recordings.get(), paths))
    try:
        yield paths
    finally:
        _recordings.reset(token)


def read_bytes(path: AnyPath, *, max_bytes: int | None = None, first: int | None = None) -> bytes:
    """The content, or its `first` bytes, of an ordinary file of at most `max_bytes`, by default `MAX_FILE_BYTES`."""
    file, max_bytes = as_path(path), max_bytes or MAX_FILE_BYTES
    try:
        status = file.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError("this is a folder, not a file", str(file))
        if not stat.S_ISREG(status.st_mode):
            raise InputError("this is a device or a pipe, not an ordinary file", str(file))
        if status.st_size > max_bytes:
            sizes = f"{status.st_size:,} bytes, over the limit of {max_bytes:,}"
            raise InputError(f"the file has {sizes}", str(file))
        with file.open("rb") as stream:
            content = stream.read(first or status.st_size)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError("the file does not exist", str(file)) from None
    except OSError as error:
        raise InputError(f"the file cannot be read: {_reason(error)}", str(file)) from None
    for paths in _recordings.get():
        if (resolved := file.resolve()) not in paths:
            paths.append(resolved)
    return content


def read_text(path: AnyPath) -> str:
    """A file in UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark. Every line end becomes LF."""
    return decoded(read_bytes(path), str(path))


def read_start(path: AnyPath) -> str:
    """The ASCII in the start of any file, whatever its encoding: enough to tell its format."""
    start = read_bytes(path, first=_START_BYTES).replace(b"\0", b"").replace(b"\r", b"\n")
    return start.decode("ascii", "ignore")


def decoded(content: bytes, origin: str) -> str:
    """What `read_text` makes of a file's content."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None) or _unmarked_utf16(content)
    try:
        text = content.decode(encoding or "UTF-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"the file begins as {encoding} text, but byte {error.start + 1} is not", origin) from None
        text = codecs.charmap_decode(content, "strict", _WINDOWS_1252)[0]  # type: ignore[arg-type, unused-ignore]
    if any(character in text for character in _BINARY_CHARACTERS):
        raise InputError("the file holds binary data, not text", origin)
    if "\r" in text:
        # CR CR LF is what a Windows program leaves when it translates line ends twice.
        plain = text.replace("\r\n", "\n")
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in plain else plain
    return text.lstrip("\ufeff").rstrip("\x1a")


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits, punctuation and line ends have a zero high byte in UTF-16; no other text holds zero bytes."""
    even, odd = content[0:_SAMPLE_BYTES:2].count(0), content[1:_SAMPLE_BYTES:2].count(0)
    if max(even, odd) * 8 < min(len(content), _SAMPLE_BYTES) or min(even, odd) * 4 >= max(even, odd):
        return None
    return "UTF-16-BE" if even > odd else "UTF-16-LE"


def write_text(path: AnyPath, text: str, *, inputs: Iterable[AnyPath] = ()) -> None:
    """Save `text` as UTF-8, its line ends unchanged, in the manner of `write_bytes`."""
    write_bytes(path, encoded(text), inputs=inputs)


def encoded(text: str) -> bytes:
    """As UTF-8. A lone surrogate, which an undecodable file name leaves, is given by its code."""
    return text.encode("utf-8", "backslashreplace")


def write_bytes(path: AnyPath, content: bytes, *, inputs: Iterable[AnyPath] = ()) -> None:
    """Replace the file in one step, so that a failure leaves the old one whole. It may not be one of `inputs`."""
    file = as_path(path)
    check_overwriting(file, inputs)
    staged = StagedFile(file, content)
    try:
        staged.put_in_place()
    finally:
        staged.discard()


@contextlib.contextmanager
def writing(file: Path) -> Iterator[None]:
    """Turn a failure of the system into an `InputError` that names the file."""
    try:
        yield
    except OSError as error:
        hint = " (is it open in another program?)" if isinstance(error, PermissionError) and os.name == "nt" else ""
        raise InputError(f"the file cannot be written: {_reason(error)}{hint}", str(file)) from None


def write_together(files: Mapping[Path, str | bytes], *, inputs: Iterable[AnyPath] = ()) -> None:
    """Save files that belong together, in order. If one cannot be saved, those before it are put back as they were."""
    inputs = tuple(inputs)
    for path in files:
        check_overwriting(path, inputs)
    before: dict[Path, bytes | None] = {}
    try:
        for number, (path, content) in enumerate(files.items(), 1):
            old = None
            with contextlib.suppress(OSError):
                old = path.read_bytes() if number < len(files) and path.is_file() else None
            if isinstance(content, str):
                write_text(path, content)
            else:
                write_bytes(path, content)
            before[path] = old
    except BaseException:
        for path, old in before.items():
            with contextlib.suppress(OSError, InputError):
                path.unlink() if old is None else write_bytes(path, old)
        raise


def check_overwriting(path: AnyPath, inputs: Iterable[AnyPath]) -> None:
    """Raise `InputError` if `path` is one of `inputs` under any name. Call it first where several files go together."""
    target = Path(os.path.realpath(as_path(path)))
    for source in inputs:
        with contextlib.suppress(OSError):
            if target.samefile(source):
                raise InputError("this file is an input, and would be overwritten. Choose another name", str(path))


class StagedFile:
    """The new content of a file, safely on the disk under a temporary name beside it."""

    def __init__(self, file: Path, content: bytes) -> None:
        # Through a symbolic link, as an ordinary write would go.
        self._file, self._target = file, Path(os.path.realpath(file))
        # Not `tempfile`, whose files only their owner may read.
        self._temporary = self._target.parent / f".pfcore-{os.urandom(8).hex()}.tmp"
        try:
            with writing(file):
                self._write(content)
        except BaseException:
            self.discard()
            raise

    def _write(self, content: bytes) -> None:
        target, exists = self._target, self._target.exists()
        if exists and not target.is_file():
            raise InputError("the file cannot be written: a folder or a device has that name", str(self._file))
        if exists and not os.access(target, os.W_OK):
            raise InputError("the file cannot be written: it is read-only", str(self._file))
        target.parent.mkdir(parents=True, exist_ok=True)
        with self._temporary.open("xb") as stream:
            if exists:
                self._temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())

    def put_in_place(self) -> None:
        with writing(self._file):
            self._temporary.replace(self._target)

    def discard(self) -> None:
        """Remove the temporary file, if it is still there."""
        with contextlib.suppress(OSError):
            self._temporary.unlink()


def safe_file_name(name: str) -> str:
    """`name` as a file stem that stays in its folder on any system. Different names can give the same stem."""
    stem = re.sub(r"[^\w.-]+|\.{2,}", "_", unicodedata.normalize("NFC", name))
    stem = stem.encode("utf-8")[:_MAX_STEM_BYTES].decode("utf-8", "ignore").lstrip(".-").rstrip(".")
    return f"_{stem}" if _WINDOWS_DEVICE.fullmatch(stem) else stem or "_"


def as_path(path: AnyPath) -> Path:
    try:
        file = Path(path)
        if b"\0" not in os.fsencode(file):
            return file
    except (TypeError, ValueError):
        pass
    raise InputError(f"{path!r:.80} is not a file's path")


def _reason(error: OSError) -> str:
    reason = error.strerror or type(error).__name__
    return reason[:1].lower() + reason[1:]
