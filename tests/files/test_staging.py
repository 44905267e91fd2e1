import errno
import os
from pathlib import Path

import pytest

from ipmvole import InputError, IpmvoleWarning
from ipmvole.files import protect_inputs, staged_folder

pytestmark = pytest.mark.filterwarnings("error")
MODEL = '{"format":"ipmvole model","format_version":%d}'


def contents(folder):
    files = (p for p in folder.rglob("*") if p.is_file() and p.name != ".ipmvole-files.json")
    return {p.relative_to(folder).as_posix(): p.read_text() for p in files}


def write(out, files, outdated=()):
    with staged_folder(out, outdated=outdated) as folder:
        for name, text in files.items():
            (folder / name).write_text(text)


@pytest.fixture
def earlier(tmp_path):
    write(tmp_path, dict.fromkeys(("a", "b", "stale"), "old"))
    (tmp_path / "mine").write_text("old")
    return contents(tmp_path)


def write_results(out):
    write(out, {"a": "new", "b": "new"}, ["stale"])


def test_results_replace_results_and_nothing_else(tmp_path, earlier):
    write_results(tmp_path)
    assert contents(tmp_path) == {"a": "new", "b": "new", "mine": "old"}


def test_a_failure_leaves_the_folder_as_it_was(tmp_path, earlier):
    for out in (tmp_path, tmp_path / "fresh" / "deep"):
        with pytest.raises(RuntimeError), staged_folder(out) as folder:
            (folder / "a").write_text("new")
            raise RuntimeError
    assert contents(tmp_path) == earlier and len(list(tmp_path.iterdir())) == 5


def test_a_file_that_cannot_be_replaced_rolls_everything_back(tmp_path, earlier, monkeypatch):
    move = Path.replace

    def locked(source, destination):
        if source.parts[-2:] == ("new", "b"):
            raise PermissionError(13, "Permission denied")
        return move(source, destination)

    (tmp_path / "a").write_text("edited")
    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(InputError, match="cannot replace b"):
        write_results(tmp_path)
    assert contents(tmp_path) == {**earlier, "a": "edited"}
    assert not (tmp_path / "moved-aside-1").exists()


def test_an_input_is_not_overwritten(tmp_path, earlier):
    protect_inputs(tmp_path, ["a"], [tmp_path / "mine", None])
    with pytest.raises(InputError, match="overwritten"):
        protect_inputs(tmp_path, ["a"], [tmp_path / "a"])


def test_a_users_file_in_the_way_is_moved_aside_and_others_stay(tmp_path):
    for name in ("a", "stale"):
        (tmp_path / name).write_text("mine")
    with pytest.warns(IpmvoleWarning, match=r'1 file aside, to .*moved-aside-1: "a"'):
        write_results(tmp_path)
    write_results(tmp_path)
    assert contents(tmp_path) == {
        "a": "new",
        "b": "new",
        "stale": "mine",
        "moved-aside-1/a": "mine",
    }


def test_every_edit_of_a_result_is_kept(tmp_path, earlier):
    for name, text in (("a", "first"), ("stale", "first")):
        (tmp_path / name).write_text(text)
    with pytest.warns(IpmvoleWarning, match="2 files"):
        write_results(tmp_path)
    (tmp_path / "a").write_text("second")
    with pytest.warns(IpmvoleWarning, match="moved-aside-2"):
        write_results(tmp_path)
    assert {name: text for name, text in contents(tmp_path).items() if "/" in name} == {
        "moved-aside-1/a": "first",
        "moved-aside-1/stale": "first",
        "moved-aside-2/a": "second",
    }


def test_a_folder_from_before_the_record_is_taken_over_with_nothing_lost(tmp_path):
    old = {"model.json": MODEL % 1, "a": "same", "stale": "old", "mine": "mine"}
    for name, text in old.items():
        (tmp_path / name).write_text(text)
    with pytest.warns(IpmvoleWarning, match="no record"):
        write(tmp_path, {"model.json": MODEL % 2, "a": "same"}, ["stale"])
    write(tmp_path, {"model.json": MODEL % 3, "a": "new"}, ["stale"])
    assert contents(tmp_path) == {
        "model.json": MODEL % 3,
        "a": "new",
        "mine": "mine",
        "moved-aside-1/model.json": MODEL % 1,
        "moved-aside-1/stale": "old",
    }


def test_a_damaged_record_vouches_for_nothing(tmp_path, earlier):
    (tmp_path / ".ipmvole-files.json").write_text("[")
    with pytest.warns(IpmvoleWarning):
        write_results(tmp_path)
    assert contents(tmp_path / "moved-aside-1") == {"a": "old", "b": "old"}


def test_a_saved_model_replaces_only_a_model_and_is_then_the_users(tmp_path):
    (tmp_path / "spring.json").write_text("my notes")
    with pytest.warns(IpmvoleWarning, match="spring.json"):
        write(tmp_path, {"spring.json": MODEL % 1})
    write(tmp_path, {"spring.json": MODEL % 2})
    assert sorted(path.name for path in tmp_path.iterdir()) == ["moved-aside-1", "spring.json"]
    write(tmp_path, {"a": "new", "b": "new"}, ["spring.json"])
    assert (tmp_path / "spring.json").read_text() == MODEL % 2


def test_a_full_disk_gets_a_message_that_names_the_users_folder(tmp_path, earlier):
    with (
        pytest.raises(InputError, match="no room on the disk") as caught,
        staged_folder(tmp_path) as folder,
        staged_folder(folder),
    ):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert str(caught.value).startswith(f"{tmp_path}: ") and contents(tmp_path) == earlier


@pytest.mark.skipif(os.name == "nt", reason="reads permissions as a POSIX mode")
def test_the_scratch_folder_has_ordinary_permissions(tmp_path):
    (tmp_path / "plain").mkdir()
    with staged_folder(tmp_path) as folder:
        assert folder.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode


def write_figure(out, text):
    with staged_folder(out, outdated=["figures/b.png"]) as folder:
        (folder / "figures").mkdir()
        for name in "figures/a.png", "table":
            (folder / name).write_text(text)


@pytest.fixture
def other_disk(tmp_path, monkeypatch):
    """`out`/figures is a link to a folder into which and out of which nothing can be renamed."""
    out, far, move = tmp_path / "out", tmp_path / "far", Path.replace
    out.mkdir(), far.mkdir()
    (out / "figures").symlink_to(far)

    def within_a_disk(source, destination):
        if (source.parent.resolve() == far) != (destination.parent.resolve() == far):
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        if source.parts[-2:] == ("new", "table") and source.read_text() == "locked":
            raise PermissionError(errno.EACCES, "Permission denied")
        return move(source, destination)

    monkeypatch.setattr(Path, "replace", within_a_disk)
    return out, far


def test_a_subfolder_may_be_a_link_to_another_disk(other_disk):
    out, far = other_disk
    write_figure(out, "old")
    write_figure(out, "new")
    with pytest.raises(InputError, match="Earlier results are intact"):
        write_figure(out, "locked")
    assert contents(far) == {"a.png": "new"} and (out / "figures").is_symlink()


def test_a_broken_link_is_refused_before_the_work(other_disk):
    out, far = other_disk
    far.rmdir()
    with pytest.raises(InputError, match="a link to"), staged_folder(out, outdated=["figures/a"]):
        pytest.fail("The work began.")
