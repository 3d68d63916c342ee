import os
import time

import pytest

from flexclear.core.sideline import Sideline

pytestmark = pytest.mark.skipif(
    len(getattr(os, "sched_getaffinity", lambda _: ())(0)) < 2, reason="it needs a second core"
)


def test_work_is_done_in_another_process_that_is_gone_afterwards():
    with Sideline(os.getpid) as sideline:
        child = sideline.result()
    assert child not in (None, os.getpid())
    with pytest.raises(ProcessLookupError):
        os.kill(child, 0)


def test_work_that_fails_has_no_result():
    with Sideline(lambda: 1 / 0) as sideline:
        assert sideline.result() is None


def test_work_that_hangs_is_given_up(monkeypatch):
    monkeypatch.setattr("flexclear.core.sideline._MOST_WAIT_SECONDS", 0.05)
    with Sideline(lambda: time.sleep(600)) as sideline:
        assert sideline.result() is None
