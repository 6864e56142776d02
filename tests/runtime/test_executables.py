import functools
import os
import shutil
from pathlib import Path

import jax
import pytest

from pdsir_jax.cli.options import compilation_cache
from pdsir_jax.runtime import compiling, executables, sources
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.executables import open_cache

pytestmark = pytest.mark.skipif(os.name != "posix", reason="owners and modes are POSIX's")


@pytest.fixture
def executable(folder):
    with compilation_cache():  # What comes out of JAX's own cache cannot be stored.
        return jax.jit(lambda x: x + 1).lower(1).compile()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PDSIR_CACHE_DIR", str(tmp_path / "above" / "cache"))
    return tmp_path / "above" / "cache"


@pytest.fixture
def traces(monkeypatch):
    """Run a function as a new command would. Returns whether it had to be traced."""
    traced = []

    def double(x):
        traced.append(x)
        return 2 * x

    double.__module__, double.__qualname__ = "pdsir_jax", "double"  # Only our own code is kept.

    def run(command=True):
        monkeypatch.setattr(compiling, "_requests", {})
        traced.clear()
        if not command:
            assert compiling.call(double, 21) == 42
            return bool(traced)
        with compilation_cache():
            assert not jax.config.jax_enable_compilation_cache
            assert compiling.call(double, 21) == 42
        return bool(traced)

    return run


def give_away(monkeypatch, path):
    """Make ``path`` seem another user's, which takes root to do in earnest."""
    lstat = Path.lstat

    def seeming(self):
        status = lstat(self)
        return os.stat_result((*status[:4], 54321, *status[5:])) if self == path else status

    monkeypatch.setattr(Path, "lstat", seeming)


def test_a_new_cache_is_private_whatever_the_umask(folder, traces, capsys):
    before = os.umask(0)
    try:
        assert [traces(), traces()] == [True, False]
    finally:
        os.umask(before)
    made = (folder.parent, folder, *folder.iterdir())
    assert [path.stat().st_mode & 0o777 for path in made] == [0o700, 0o700, 0o600]
    assert not capsys.readouterr().err


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize(
    ("above", "mode"),
    [(0, 0o777), (0, 0o770), (0, 0o1777), (0, None), (1, 0o757), (1, 0o775), (1, None)],
)
def test_a_folder_open_to_others_is_neither_read_nor_written(
    folder, traces, capsys, monkeypatch, tmp_path, above, mode, linked
):
    traces()
    (file,) = folder.iterdir()
    culprit = folder.parent if above else folder
    culprit.chmod(mode) if mode else give_away(monkeypatch, culprit)
    if linked:
        (tmp_path / "link").symlink_to(folder)
        monkeypatch.setenv("PDSIR_CACHE_DIR", str(tmp_path / "link"))
    assert traces()
    assert f"chmod go-w {culprit};" in capsys.readouterr().err
    file.unlink()
    traces()
    assert not list(folder.iterdir())


def test_a_sticky_parent_and_a_link_to_a_private_folder_serve(folder, traces, monkeypatch):
    traces()
    folder.parent.chmod(0o1777)
    folder.with_name("link").symlink_to(folder)
    monkeypatch.setenv("PDSIR_CACHE_DIR", str(folder.with_name("link")))
    assert not traces()


def test_a_folder_that_cannot_be_made_only_costs_time(folder, traces):
    folder.parent.touch()
    assert [traces(), traces()] == [True, True]


@pytest.mark.parametrize("flaw", ["open", "foreign", "link", "pipe", "renamed"])
def test_a_file_that_others_could_have_left_is_not_loaded(folder, executable, monkeypatch, flaw):
    cache = open_cache()
    cache.store("one", executable)
    assert cache.load("one")(1) == 2
    (file,) = folder.iterdir()
    if flaw == "open":
        file.chmod(0o620)
    elif flaw == "foreign":
        give_away(monkeypatch, file)
    elif flaw == "renamed":
        cache.store("two", executable)
        cache._file("two").replace(file)
    else:
        moved = shutil.move(file, folder.parent)
        file.symlink_to(moved) if flaw == "link" else os.mkfifo(file, 0o600)
    assert cache.load("one") is None


@pytest.mark.skipif(not Path("/proc/cpuinfo").exists(), reason="Linux lists the features")
def test_code_for_other_cpu_features_is_not_loaded(folder, executable, monkeypatch):
    monkeypatch.setattr(executables, "_processor", executables._processor.__wrapped__)
    listing, read_text = ["cpu MHz : 2000\nflags : sse2 avx2\n"], Path.read_text
    monkeypatch.setattr(
        Path,
        "read_text",
        lambda path, **how: listing[-1] if path.name == "cpuinfo" else read_text(path, **how),
    )
    cache = open_cache()
    cache.store("one", executable)
    listing.append("cpu MHz : 3000\nflags : sse2 avx2\n")
    assert cache.load("one") is not None
    listing.append("cpu MHz : 2000\nflags : sse2\n")
    assert cache.load("one") is None


def test_only_our_longest_unused_files_are_removed(folder, executable, monkeypatch):
    cache = open_cache()
    for name in "abc":
        cache.store(name, executable)
    size = cache._file("a").stat().st_size
    others = [folder / "jit_f-cache", folder / "notes.pdsir"]
    abandoned = folder / f".{cache._file('e').name}.0123abcd.tmp"
    for file in (*others, abandoned):
        file.touch(0o600)
        file.write_bytes(bytes(size))
    for age, file in enumerate((*others, abandoned, *map(cache._file, "abc"))):
        os.utime(file, (age, age))
    cache.load("a")
    monkeypatch.setattr(executables, "_MOST_BYTES", 3.5 * size)
    cache.store("d", executable)
    assert set(folder.iterdir()) == {*others, *map(cache._file, "acd")}


@pytest.fixture
def no_cache_of_jax():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PDSIR_CACHE", "0")
        block = compilation_cache()
        block.__enter__()
    compiling._for_command.clear()
    yield
    block.__exit__(None, None, None)


def test_python_uses_the_cache_unless_told_not_to(folder, traces, monkeypatch, no_cache_of_jax):
    settings = dict(jax.config.values)
    assert [traces(command=False), traces(command=False)] == [True, False]
    assert jax.config.values == settings
    with jax.numpy_rank_promotion("raise"):
        assert traces(command=False)
    monkeypatch.setenv("PDSIR_CACHE", "0")
    assert traces(command=False)


def test_python_warns_of_a_folder_open_to_others(folder, traces, no_cache_of_jax):
    traces(command=False)
    folder.chmod(0o777)
    with pytest.warns(UserWarning, match="is not used"):
        assert traces(command=False)


def test_after_an_upgrade_under_a_running_program_the_cache_is_left_alone(
    folder, traces, tmp_path, monkeypatch
):
    (file := tmp_path / "package" / "module.py").parent.mkdir()
    file.write_text("release = 1")

    def imported():
        monkeypatch.setattr(sources, "_PACKAGE", str(file.parent))
        monkeypatch.setattr(sources, "_AT_IMPORT", sources._listing())
        monkeypatch.setattr(sources, "_digest", functools.cache(sources._digest.__wrapped__))

    imported()
    file.write_text("release = 22")
    assert [traces(), traces()] == [True, True]
    assert not list(folder.iterdir())
    imported()
    assert [traces(), traces()] == [True, False]
    file.write_text("release = 333")  # A module that loads later would be of this release.
    assert traces()
    imported()
    assert [traces(), traces()] == [True, False]


def test_a_library_counts_with_the_version_that_is_loaded(folder, traces, monkeypatch):
    assert traces()
    monkeypatch.setattr(jax, "__version__", "0.1")
    assert [traces(), traces()] == [True, False]


@pytest.mark.parametrize("url", ["gs://bucket/cache", "s3://bucket", "file:///cache"])
def test_a_url_never_becomes_a_local_folder(url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(executables.platformdirs, "user_cache_dir", lambda _: tmp_path / "usual")
    monkeypatch.delenv("PDSIR_CACHE_DIR", raising=False)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", url)
    assert open_cache().folder == tmp_path / "usual"
    monkeypatch.setenv("PDSIR_CACHE_DIR", url)
    with pytest.raises(InputError, match="is a URL"):
        open_cache()
    assert [path.name for path in tmp_path.iterdir()] == ["usual"]
