import threading
from unittest.mock import Mock

import pytest

from fem_halm.install import schedule
from fem_halm.install.schedule import Stage


def stage(name, needs="", cores=1):
    return Stage(name, print, 1, tuple(needs), cores)


def events(watcher):
    return [(event, arguments[0].name) for event, arguments, _ in watcher.mock_calls if arguments]


def test_one_core_takes_the_first_stage_that_is_ready():
    order = []
    stages = [stage("a", needs="c"), stage("b", needs="z"), stage("c"), stage("d")]  # z was done earlier
    schedule.run(stages, lambda stage: order.append(stage.name), 1, Mock())
    assert order == list("bcad")


def test_stages_run_side_by_side_up_to_the_cores():
    pair, watcher = threading.Barrier(2, timeout=30), Mock()
    schedule.run([stage(name) for name in "abcd"], lambda _: pair.wait(), 2, watcher)
    assert [event for event, _ in events(watcher)[:4]] == ["started", "started", "finished", "started"]


def test_nothing_starts_beside_a_stage_that_takes_every_core():
    watcher = Mock()
    schedule.run([stage("a", cores=2), stage("b")], id, 2, watcher)
    assert events(watcher) == [("started", "a"), ("finished", "a"), ("started", "b"), ("finished", "b")]


def test_after_a_failure_the_running_stages_end_and_no_other_starts():
    told, watcher = threading.Event(), Mock()
    watcher.failed.side_effect = lambda *_, **__: told.set()

    def perform(stage):
        if stage.name == "a":
            raise OSError("disk full")
        told.wait(30)

    with pytest.raises(OSError, match="disk full"):
        schedule.run([stage(name) for name in "abc"], perform, 2, watcher)
    assert events(watcher) == [("started", "a"), ("started", "b"), ("failed", "a"), ("finished", "b")]
