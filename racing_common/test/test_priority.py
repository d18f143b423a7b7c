import os
import threading

import pytest

from racing_common.priority import Priority, is_priority_allowed, take_priority


@pytest.fixture
def bystander():
    over = threading.Event()
    thread = threading.Thread(target=over.wait)
    thread.start()
    yield thread
    over.set()
    thread.join()


def test_every_thread_gets_it_even_if_one_has_just_ended(monkeypatch, bystander):
    given = {}

    def grant(thread, policy, parameters):
        given[thread] = policy, parameters.sched_priority
        if thread == os.getpid():
            raise ProcessLookupError

    monkeypatch.setattr(os, "sched_setscheduler", grant)
    assert take_priority(Priority.GUARD)
    assert given[os.getpid()] == given[bystander.native_id] == (os.SCHED_RR, Priority.GUARD)


def test_a_refusal_is_no_error(monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    assert not take_priority(Priority.CONTROL)
    assert not is_priority_allowed()


def test_asking_changes_nothing():
    before = os.sched_getscheduler(0)
    is_priority_allowed()
    assert os.sched_getscheduler(0) == before
