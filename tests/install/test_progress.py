import os
import pty
import sys
import termios
from types import SimpleNamespace

import pytest

from fem_halm.install.progress import Progress
from fem_halm.install.schedule import Stage

FIRST = Stage("first", print, 60)
WIDE = Stage("wide", print, 240, ("first",), cores=2)
FILLER = Stage("filler", print, 100)


@pytest.fixture
def clock():
    return SimpleNamespace(now=0)


@pytest.mark.parametrize(("stages", "left"), [([FIRST, WIDE], "3 min 0 s"), ([FIRST, WIDE, FILLER], "3 min 20 s")])
def test_the_time_left_is_the_longest_chain_or_the_shared_work(stages, left, capsys):
    Progress(stages, 2).tick()
    assert f"0%, about {left} left" in capsys.readouterr().err


@pytest.mark.parametrize(("ended", "left"), [(True, "4 min 0 s"), (False, "4 min 6 s")])
def test_a_slow_stage_lengthens_the_estimate(clock, capsys, ended, left):
    progress = Progress([FIRST, WIDE], 2, lambda: clock.now)
    progress.started(FIRST)
    clock.now = 180  # a third of the usual speed, which counts as much as the usual speed does
    if ended:
        progress.finished(FIRST)
    progress.tick()
    assert f"about {left} left" in capsys.readouterr().err


def test_a_file_gets_a_few_plain_lines_and_an_overdue_stage_is_never_complete(clock, capsys):
    progress = Progress([FILLER], 2, lambda: clock.now)
    progress.started(FILLER)
    for clock.now in range(1000):
        progress.tick()
    progress.close()
    out, err = capsys.readouterr()
    assert out == "" and len(err.splitlines()) == 5 and "\033" not in err and "100%" not in err
    assert err.startswith("fem-halm: 0%, about 1 min 40 s left (filler)\n")


def test_a_terminal_gets_one_line_that_fits_and_is_wiped(clock, monkeypatch):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 46))
    with os.fdopen(terminal, "w") as stderr, monkeypatch.context() as patch:
        patch.setenv("TERM", "xterm")
        patch.setattr(sys, "stderr", stderr)
        progress = Progress([FILLER], 2, lambda: clock.now)
        progress.started(FILLER)
        clock.now = 50
        progress.tick()
        progress.close()
        shown = b""
        while not shown.endswith(b"\r\033[K"):
            shown += os.read(screen, 1000)
    os.close(screen)
    assert shown == b"\r[##########..........] 50%, about 50 s left (\033[K\r\033[K"
