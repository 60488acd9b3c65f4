"""A pytest plugin for ``make test-quick``. It skips a test at the moment at which it would start a process."""

import sys

import pytest

STARTS = {"subprocess.Popen", "os.fork", "os.forkpty", "os.posix_spawn", "os.spawn", "os.system"}
REASON = "starts a process"
_is_testing, _has_tried = False, False


def _watch(event, _):
    global _has_tried
    if _is_testing and event in STARTS:
        _has_tried = True
        pytest.skip(REASON)


def pytest_collection_finish():
    sys.addaudithook(_watch)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    global _is_testing, _has_tried
    _is_testing, _has_tried = True, False
    try:
        return (yield)
    finally:
        _is_testing = False


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """The code under test may have caught the skip, and then have failed for lack of its process."""
    report = yield
    if _has_tried and report.failed:
        report.outcome, report.longrepr = "skipped", (str(item.path), 0, REASON)
    return report
