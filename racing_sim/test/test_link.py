import math

import numpy as np
import pytest

from racing_common.errors import InputError
from racing_common.mission import load_vehicle
from racing_common.signals import Imu
from racing_sim.effects import Effects
from racing_sim.link import Link
from racing_sim.realism import load_realism

STEP = 0.001  # s


def carried(signal, **effects):
    link = Link(STEP, np.random.default_rng(0), Effects(**effects))
    times = STEP * np.arange(1, 2001)
    samples = (link.carry(Imu(t, np.full(3, signal(t)), np.full(3, signal(t)))) for t in times)
    return [each for each in samples if each is not None]


def test_without_effects_every_sample_passes_untouched():
    samples = carried(float)
    assert len(samples) == 2000
    assert all(each.stamp == each.rates_body[0] == each.specific_force_body[0] for each in samples)


def test_a_polled_link_gives_late_single_samples_in_the_firmware_s_slots():
    samples = carried(float, link_rate=40, imu_delay=0.01)
    taken = np.array([each.rates_body[0] for each in samples])
    assert len(samples) == pytest.approx(80, abs=1)
    assert set(np.diff(taken).round(6)) == {0.02, 0.03}
    assert [each.stamp for each in samples] - taken == pytest.approx(0.009, abs=0.0011)


def test_the_accelerometer_is_three_decibels_down_at_its_cutoff():
    samples = carried(lambda t: math.sin(2 * math.pi * 10 * t), accelerometer_cutoff=10)
    assert max(each.specific_force_body[0] for each in samples[500:]) == pytest.approx(
        0.7, abs=0.03
    )


def test_a_conditions_file_sets_the_link_but_cannot_scale_it(tmp_path):
    (tmp_path / "slow.yaml").write_text("format: 1\nlink_rate: 40\ntime_offset: -0.15\n")
    effects = load_realism("slow.yaml", tmp_path).draw(load_vehicle(), 0)
    assert (effects.link_rate, effects.time_offset, effects.imu_vibration) == (40, -0.15, 1)
    (tmp_path / "slow.yaml").write_text("format: 1\nlink_rate: {end: 1}\n")
    with pytest.raises(InputError, match=r"link_rate.*give it a number"):
        load_realism("slow.yaml", tmp_path)
