import pytest

from gate_perception.shedding import Shedder


def test_it_rests_only_while_it_has_to_wait_for_a_core():
    shedder, running, waiting = Shedder(), 0.0, 0.0
    for wait, pause in (0.01, 0.0), (0.04, 0.05), (1.0, 0.1), (0.0, 0.0):
        for _ in range(50):
            running, waiting = running + 0.05, waiting + wait
            shedder.add_image(running, waiting)
        assert shedder.pause == pytest.approx(pause, abs=1e-3)
