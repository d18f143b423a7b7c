"""Against a fake scheduler: no test may take real-time priority."""

import os
import resource
import signal

import pytest

from racing_common.priority import is_priority_allowed, real_time
from racing_common.wiring import Group

NOT_INHERITED = os.SCHED_RESET_ON_FORK
ORDINARY = os.getpid(), os.SCHED_OTHER | NOT_INHERITED, 0


@pytest.fixture
def calls(monkeypatch):
    calls, limits = [], {resource.RLIMIT_RTTIME: (-1, -1), resource.RLIMIT_RTPRIO: (20, 20)}
    monkeypatch.setattr(
        os, "sched_setscheduler", lambda *it: calls.append((*it[:2], it[2].sched_priority))
    )
    monkeypatch.setattr(resource, "setrlimit", limits.__setitem__)
    monkeypatch.setattr(resource, "getrlimit", limits.__getitem__)
    handler = signal.getsignal(signal.SIGXCPU)
    yield calls
    signal.signal(signal.SIGXCPU, handler)


@pytest.mark.parametrize(("group", "priority"), [(Group.CONTROL, 10), (Group.OUTPUT, 11)])
def test_only_the_main_thread_gets_it_and_gives_it_back_even_on_a_failure(calls, group, priority):
    with pytest.raises(KeyError), real_time(group) as has_it:
        assert has_it
        assert calls == [(os.getpid(), os.SCHED_RR | NOT_INHERITED, priority)]
        raise KeyError
    assert calls[1:] == [ORDINARY]


def test_vision_never_gets_it(calls):
    with real_time(Group.VISION) as has_it:
        assert not has_it
    assert not calls


def test_a_thread_that_never_sleeps_loses_it_before_it_is_killed(calls):
    with real_time(Group.CONTROL):
        warning, end = resource.getrlimit(resource.RLIMIT_RTTIME)
        assert 0 < warning < end <= 2e6
        signal.raise_signal(signal.SIGXCPU)
        assert calls[-1] == ORDINARY


def test_a_refusal_is_no_error(calls, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    with real_time(Group.CONTROL) as has_it:
        assert not has_it


def test_asking_takes_nothing(calls):
    assert is_priority_allowed()
    assert not calls
