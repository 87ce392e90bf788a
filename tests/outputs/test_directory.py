import json
import shutil
import signal
import subprocess

import pytest

from fem_halm.errors import InputError
from fem_halm.outputs.directory import OutputDirectory
from fem_halm.parallel import Serial

OLD = {"summary.json": "old", "solution.pvtu": "old", "solution/0.vtu": "old", "solution/1.vtu": "old", "a.png": "old"}
NEW = {"summary.json": "new!", "solution.vtu": "new!", "more/b.csv": "new!", "a.png": "new!"}

PRELUDE = f"""
import os, signal, sys
from fem_halm.errors import InputError
from fem_halm.outputs.directory import OutputDirectory
from fem_halm.parallel import collectively, world
comm = world()
def publish(directory, files):
    with directory.publish("results") as staging, collectively(comm):
        for name, text in files.items():
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text(text)
OLD, NEW = {OLD}, {NEW}
"""


def publish(path, files, group="results"):
    with OutputDirectory(path, Serial()) as directory, directory.publish(group) as staging:
        assert not list(staging.iterdir())
        for name, text in files.items():
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text(text)


def visible(path):
    found = (file for file in path.rglob("*") if file.is_file() and ".fem-halm" not in file.parts)
    return {file.relative_to(path).as_posix(): file.read_text() for file in found}


def leftovers(path):
    return {file.name for file in (path / ".fem-halm").iterdir()} - {"lock", "results.json"}


def test_new_results_replace_the_old_and_leave_the_users_files(tmp_path):
    publish(tmp_path, OLD)
    (tmp_path / "notes.txt").write_text("mine")
    publish(tmp_path, NEW)
    assert visible(tmp_path) == NEW | {"notes.txt": "mine"}
    assert not (tmp_path / "solution").exists()
    assert not leftovers(tmp_path)


def test_edited_files_and_files_in_our_folders_are_the_users(tmp_path):
    publish(tmp_path, OLD)
    mine = {"solution/mine.txt": "mine", "solution.pvtu": "edited"}
    for name, text in mine.items():
        (tmp_path / name).write_text(text)
    publish(tmp_path, NEW)
    assert visible(tmp_path) == NEW | mine


def test_a_copied_directory_is_still_ours(tmp_path):
    publish(tmp_path / "a", OLD)
    shutil.copytree(tmp_path / "a", tmp_path / "b", copy_function=shutil.copyfile)
    publish(tmp_path / "b", NEW)
    assert visible(tmp_path / "b") == NEW


def test_what_is_in_the_way_is_kept_and_reported(tmp_path, caplog):
    for name in ("a.png", "a.kept-1.png", "more"):
        (tmp_path / name).write_text(name)
    publish(tmp_path, NEW)
    assert visible(tmp_path) == NEW | {"a.kept-1.png": "a.kept-1.png", "a.kept-2.png": "a.png", "more.kept-1": "more"}
    assert "kept as a.kept-2.png" in caplog.text


def test_groups_are_independent(tmp_path):
    publish(tmp_path, {"checkpoint/state": "1"}, "checkpoint")
    publish(tmp_path, NEW)
    with pytest.raises(InputError, match="belongs to the results"):
        publish(tmp_path, {"a.png": "2"}, "checkpoint")
    with OutputDirectory(tmp_path, Serial()) as directory:
        assert directory.files("checkpoint") == [tmp_path / "checkpoint/state"]
        directory.discard("checkpoint")
        assert directory.files("checkpoint") == directory.files("unknown") == []
        assert directory.files("results") == [tmp_path / name for name in sorted(NEW)]
    assert visible(tmp_path) == NEW


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 2}, "another version"), ({"files": {"../x": [1, 2, 3]}}, "damaged"), ({"files": 3}, "damaged")],
)
def test_a_bad_manifest_is_refused_on_opening(tmp_path, change, message):
    publish(tmp_path, OLD)
    manifest = tmp_path / ".fem-halm/results.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))
    with pytest.raises(InputError, match=message):
        OutputDirectory(tmp_path, Serial())
    assert visible(tmp_path) == OLD


def test_a_second_run_is_refused_until_the_first_ends(tmp_path, python):
    code = PRELUDE + "OutputDirectory(sys.argv[1], comm)"
    with OutputDirectory(tmp_path, Serial()) as directory, directory.publish("results") as staging:
        (staging / "a").write_text("first")
        assert "Another run is writing" in python(code, tmp_path).stderr
    assert python(code, tmp_path).returncode == 0
    assert visible(tmp_path) == {"a": "first"}


@pytest.mark.parametrize("name", ["file", "file/below", "x" * 300])
def test_an_impossible_path_is_refused(tmp_path, name):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="output directory"):
        OutputDirectory(tmp_path / name, Serial())


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_signal_before_every_file_operation(tmp_path, python, number):
    """Forks one run for each file operation in `publish`, which gets the signal just before that operation."""
    code = """
import itertools
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
for step in itertools.count():
    path = f"{sys.argv[1]}/{step}"
    with OutputDirectory(path, comm) as directory:
        publish(directory, OLD)
    if not os.fork():
        directory, count = OutputDirectory(path, comm), itertools.count()
        def hook(event, arguments):
            if event in ("open", "os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.link") and next(count) == step:
                os.kill(os.getpid(), int(sys.argv[2]))
        sys.addaudithook(hook)
        try:
            publish(directory, NEW)
        except KeyboardInterrupt:
            os._exit(1)
        os._exit(0)
    if os.wait()[1] == 0:
        break
"""
    run = python(
        PRELUDE + "os.fsync = lambda descriptor: None  # matters for power cuts only" + code, tmp_path, +number
    )
    assert run.returncode == 0, run.stderr
    outcomes = []
    for path in sorted(tmp_path.iterdir(), key=lambda path: int(path.name))[:-1]:
        found = visible(path)
        assert found["summary.json"] == "old" or found.items() >= NEW.items()
        assert number == signal.SIGKILL or found in (OLD, NEW)
        OutputDirectory(path, Serial()).close()
        assert visible(path) in (OLD, NEW)
        assert not leftovers(path)
        outcomes.append(visible(path) == NEW)
    assert outcomes == sorted(outcomes)
    assert min(outcomes.count(False), outcomes.count(True)) > 10


def test_a_limit_on_file_size(tmp_path, python):
    publish(tmp_path, OLD)
    code = """
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
try:
    publish(OutputDirectory(sys.argv[1], comm), NEW | {"big": "x" * 10000})
except InputError as error:
    print(error)
"""
    assert python(PRELUDE + code, tmp_path).stdout.startswith(
        f"Cannot write to the output directory {tmp_path}: File too large. Raise the limit"
    )
    assert visible(tmp_path) == OLD
    assert not leftovers(tmp_path)


def test_a_full_and_a_read_only_disk(tmp_path, python):
    """On a small disk that only the test's process sees. Unlike permissions, these stop root too."""
    private = ("unshare", "--map-root-user", "--mount")
    mount = ["mount", "-t", "tmpfs", "-o", "size=128k", "tmpfs", str(tmp_path)]
    if not shutil.which("unshare") or subprocess.run([*private, *mount], capture_output=True).returncode:
        pytest.skip("needs a private mount namespace")
    code = f"""
import contextlib, pathlib, subprocess
subprocess.run({mount}, check=True)
path = pathlib.Path(sys.argv[1])
def attempt(files):
    stage = "opening"
    try:
        with OutputDirectory(path, comm) as directory:
            stage = "writing"
            publish(directory, files)
    except InputError as error:
        print(stage, str(error).split(": ")[1].split(".")[0])
    assert all((path / name).read_text() == "old" for name in OLD)
attempt(OLD)
attempt(NEW | dict(big="x" * 200000))
with contextlib.suppress(OSError):
    (path / "filler").write_text("x" * 200000)
attempt(NEW)
subprocess.run(["mount", "-o", "remount,bind,ro", path], check=True)
attempt(NEW)
"""
    run = python(PRELUDE + code, tmp_path, prefix=private)
    assert run.returncode == 0, run.stderr
    assert run.stdout.splitlines() == [
        "writing No space left on device",
        "opening No space left on device",
        "opening Read-only file system",
    ]


def test_two_ranks_publish_together_and_fail_together(tmp_path, python):
    code = """
import resource
def both(action):
    try:
        action()
    except InputError as error:
        first, second = comm.allgather(str(error))
        if comm.rank == 0 and first == second:
            print(first)
directory = OutputDirectory(sys.argv[1], comm)
publish(directory, {f"pieces/{comm.rank}": "old"})
assert len(directory.files("results")) == 2
both(lambda: OutputDirectory(sys.argv[1], comm))
if comm.rank == 1:
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
both(lambda: publish(directory, {f"pieces/{comm.rank}": "x" * 10000}))
"""
    run = python(PRELUDE + code, tmp_path, ranks=2)
    assert run.returncode == 0, run.stderr
    refused, failed = run.stdout.splitlines()
    assert "Another run" in refused
    assert "File too large" in failed
    assert visible(tmp_path) == {"pieces/0": "old", "pieces/1": "old"}
