import os
import threading
from pathlib import Path

import pytest

from pfcore import files
from pfcore.errors import InputError

TEXT = "bus,kV\nMüller €,11\n"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, pipes or permissions")


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "a.txt"
    path.write_bytes(b"old")
    return path


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(file, encoding, line_end):
    file.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert files.read_text(file) == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\0", "binary data"), (b"\xef\xbb\xbfa\xfc", "byte 5 is not")],
)
def test_not_text(file, content, cause):
    file.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        files.read_text(file)


@pytest.mark.parametrize(
    ("name", "cause"), [("b.txt", "does not exist"), ("a.txt/b", "does not exist"), (".", "folder"), ("a\0", "path")]
)
def test_not_a_file(file, name, cause):
    with pytest.raises(InputError, match=cause):
        files.read_bytes(file.parent / name)


@posix_only
def test_a_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe"):
        files.read_bytes(tmp_path / "pipe")


def test_limit_on_size(file, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 2)
    with pytest.raises(InputError, match="3 bytes, over the limit of 2"):
        files.read_bytes(file)


def test_reads_are_recorded_once_and_by_thread(file):
    with files.recording_reads() as outer:
        thread = threading.Thread(target=files.read_bytes, args=[file])
        thread.start()
        thread.join()
        assert outer == []
        with files.recording_reads() as inner:
            files.read_text(file)
            files.read_text(file)
    assert outer == inner == [file.resolve()]


def test_writing_makes_folders_and_leaves_nothing_else(tmp_path):
    files.write_text(tmp_path / "new" / "a.txt", TEXT)
    assert [path.read_bytes() for path in (tmp_path / "new").iterdir()] == [TEXT.encode()]


def test_a_failed_write_leaves_the_old_file(file, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="no space left"):
        files.write_text(file, "new")
    assert [path.read_text() for path in file.parent.iterdir()] == ["old"]


def test_a_folder_is_not_replaced(tmp_path):
    with pytest.raises(InputError, match="a folder"):
        files.write_text(tmp_path, "new")


@posix_only
@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_an_input_is_known_under_another_name(file, link):
    other = file.with_name("b.txt")
    link(other, file)
    with pytest.raises(InputError, match="is an input"):
        files.write_text(other, "new", inputs=[file.with_name("gone"), file])
    assert file.read_text() == "old"


@posix_only
def test_writing_keeps_links_and_permissions(file):
    file.chmod(0o640)
    link = file.with_name("b.txt")
    link.symlink_to(file)
    files.write_text(link, "new")
    assert (link.is_symlink(), file.read_text(), file.stat().st_mode & 0o777) == (True, "new", 0o640)


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("Müller-1.a", "Müller-1.a"),
        ("../../x", "____x"),
        ("C:\\x", "C_x"),
        ("nul.txt", "_nul.txt"),
        (".", "_"),
        ("-rf", "rf"),
        ("é" * 200, "é" * 60),
    ],
)
def test_safe_file_name(name, stem):
    assert files.safe_file_name(name) == stem
