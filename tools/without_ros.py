"""A pytest plug-in for environments without ROS: skips the tests that import ROS or torch.

Any other missing module still fails its test.
"""

import re

import pytest

_ABSENT = re.compile(
    r"ModuleNotFoundError: No module named "
    r"'(ros\w+|gen(?:py|msg)|cv_bridge|catkin\w*|xacro|\w+_(?:msgs|srvs)|torch|onnx)['.]"
)


def _skip_if_absent(report, path):
    absent = _ABSENT.search(report.longreprtext) if report.failed else None
    if absent:
        report.outcome, report.longrepr = "skipped", (str(path), 0, f"needs {absent[1]}")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _skip_if_absent((yield), collector.path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _skip_if_absent((yield), item.path)
