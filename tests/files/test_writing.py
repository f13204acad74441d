"""A file is written whole or not at all, and in the format that its name promises."""

import errno
import os
import stat
import sys

import pytest

from trialsim import ScenarioError
from trialsim.files.endings import require_ending, require_folder_name
from trialsim.files.writing import all_or_none, require_new, whole_file

posix = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX links, modes and pipes")


def write(file, text, **options):
    with whole_file(file, **options) as part:
        part.write_text(text)


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


@pytest.mark.parametrize("before", [{}, {"a": "old"}])
@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError(errno.ENOSPC, "No space"), ScenarioError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_write_that_fails_leaves_things_as_they_were(before, error, raised, tmp_path):
    for name, text in before.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(raised) as caught, whole_file(tmp_path / "a", replace=bool(before)) as part:
        part.write_text("half")
        raise error
    assert contents(tmp_path) == before
    if raised is ScenarioError:
        assert str(caught.value).startswith(f"{tmp_path / 'a'}: cannot write it (No space). Make")
    write(tmp_path / "a", "new", replace=bool(before))
    assert contents(tmp_path) == {"a": "new"}


def test_a_file_that_appears_meanwhile_is_not_overwritten(tmp_path):
    with pytest.raises(ScenarioError, match="never overwritten"), all_or_none():
        write(tmp_path / "a", "mine")
        write(tmp_path / "b", "mine")
        (tmp_path / "b").write_text("theirs")
    assert contents(tmp_path) == {"b": "theirs"}


def test_what_a_killed_program_left_does_not_block_the_next(tmp_path):
    (tmp_path / ".a.part").write_text("half")
    with whole_file(tmp_path / "a") as part, part.open("x") as stream:
        stream.write("whole")
    assert contents(tmp_path) == {"a": "whole"}


def test_files_that_go_together_are_all_written_or_none(tmp_path):
    (tmp_path / "old").write_text("old")

    def write_all(last):
        with all_or_none():
            write(tmp_path / "old", "replaced", replace=True)
            write(tmp_path / "a", "1")
            write(last, "2")

    with pytest.raises(ScenarioError, match="cannot write it"):
        write_all(tmp_path / "no such folder" / "b")
    assert contents(tmp_path) == {"old": "old"}
    write_all(tmp_path / "b")
    assert contents(tmp_path) == {"old": "replaced", "a": "1", "b": "2"}


def test_sync_puts_the_bytes_on_the_disk_before_the_name(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda _: synced.append(contents(tmp_path)))
    write(tmp_path / "a", "1", sync=True)
    write(tmp_path / "b", "2")
    assert synced == [{".a.part": "1"}]


@posix
def test_a_replaced_file_keeps_its_mode_and_its_links(tmp_path):
    (file := tmp_path / "a").write_text("old")
    file.chmod(0o600)
    (link := tmp_path / "link").symlink_to(file)
    write(link, "new", replace=True)
    assert (link.is_symlink(), file.read_text(), file.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )


def test_a_read_only_file_is_not_replaced(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("old")
    monkeypatch.setattr(os, "access", lambda *_: False)  # no mode stops the superuser
    with pytest.raises(ScenarioError, match="read-only"):
        write(tmp_path / "a", "new", replace=True)
    assert contents(tmp_path) == {"a": "old"}


@posix
def test_a_pipe_is_written_to_and_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write(pipe, "through", replace=True)
        assert reader.read() == "through"
    assert stat.S_ISFIFO(pipe.stat().st_mode)


def test_one_name_for_two_files_is_refused(tmp_path):
    with pytest.raises(ScenarioError, match="two things"):
        require_new(tmp_path / "a", None, tmp_path / "." / "a")


def test_only_another_formats_ending_is_refused(tmp_path):
    for name in ("r", "r.html", "R.HTM", "alpha_0.025", "r.v2", "r.txt", "a.pdf/r"):
        require_ending(name, "a report", ".html", ".htm")
    for name in ("r.pdf", "r.DOCX", "r.html.gz"):
        with pytest.raises(ScenarioError, match=f"^{name}: a report is written as .html, not"):
            require_ending(name, "a report", ".html", ".htm")
    with pytest.raises(ScenarioError, match="written as a folder"):
        require_folder_name(tmp_path / "r.csv", "results")
    (tmp_path / "r.csv").mkdir()
    require_folder_name(tmp_path / "r.csv", "results")  # one that was made earlier still serves
