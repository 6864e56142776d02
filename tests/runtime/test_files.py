"""Writing a file keeps what the user arranged: links, permissions, and the older file."""

import errno
import os

import pytest

from pdsir_jax import InputError
from pdsir_jax.runtime.files import check_writable, replacing


def write(path, **options):
    with replacing(path, **options) as temporary:
        temporary.write_text("new")


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_is_followed_and_stays(tmp_path, exists):
    (real := tmp_path / "elsewhere" / "real").parent.mkdir()
    if exists:
        real.write_text("old")
    (link := tmp_path / "link").symlink_to(real)
    write(link)
    assert link.is_symlink()
    assert real.read_text() == "new"


def test_a_private_file_replaces_a_link_and_leaves_its_target(tmp_path):
    (real := tmp_path / "real").write_text("old")
    (link := tmp_path / "link").symlink_to(real)
    write(link, private=True)
    assert (real.read_text(), link.read_text()) == ("old", "new")
    assert link.lstat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_permissions_are_kept_and_never_wider_meanwhile(tmp_path, mode):
    (file := tmp_path / "file").touch()
    (usual := tmp_path / "usual").touch()
    file.chmod(mode)
    with replacing(file) as temporary:
        assert not temporary.stat().st_mode & 0o777 & ~mode
    assert file.stat().st_mode & 0o777 == mode
    write(tmp_path / "new")
    assert (tmp_path / "new").stat().st_mode == usual.stat().st_mode


@pytest.mark.parametrize("name", ["a" * 255, "é" * 127, "🦠" * 63])
def test_the_longest_name_is_written_and_a_longer_one_refused_at_once(tmp_path, name):
    write(tmp_path / name)
    assert [file.name for file in tmp_path.iterdir()] == [name]
    with pytest.raises(InputError, match="too long"):
        check_writable(tmp_path / (name + "more"))


def test_what_is_no_ordinary_file_is_refused_at_once(tmp_path, monkeypatch):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "to-pipe").symlink_to("pipe")
    (tmp_path / "loop").symlink_to("loop")
    (tmp_path / "locked").touch(0o444)
    monkeypatch.setattr(os, "access", lambda path, _: os.stat(path).st_mode & 0o200)  # As not root.
    causes = {"pipe": "pipe", "to-pipe": "pipe", "loop": "links", "locked": "it is read-only"}
    for name, cause in (causes | {"": "folder", "locked/file": "no folder"}).items():
        with pytest.raises(InputError, match=cause):
            check_writable(tmp_path / name)


def test_a_failed_write_gives_one_message_and_leaves_the_older_file(tmp_path):
    def fill_the_disk():
        with replacing(file) as temporary:
            temporary.write_text("half")
            raise OSError(errno.ENOSPC, "No space left on device")

    (file := tmp_path / "file").write_text("old")
    with pytest.raises(InputError, match=r"file: No space left on device\. The older") as caught:
        fill_the_disk()
    assert isinstance(caught.value, OSError)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
