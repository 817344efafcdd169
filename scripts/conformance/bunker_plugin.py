"""A pytest plugin that takes one share of the tests, keeps them from spoiling each other, and records their outcomes."""

import json
import os
import signal

import pytest
from botocore import auth

# The slowest tests wait about two minutes for lifecycle rules.
STAGE_LIMIT_SECONDS = 240


def pytest_configure():
    # Where awscrt is installed, botocore signs with it, and it refuses to sign the bad requests that some tests send.
    auth.AUTH_TYPE_MAPS.update({"s3v4": auth.S3SigV4Auth, "s3v4-query": auth.S3SigV4QueryAuth})


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    index, count = map(int, os.environ["CONFORMANCE_SHARE"].split("/"))
    items[:] = items[index::count]


def _give_up(_signal, _frame):
    pytest.fail(f"No end after {STAGE_LIMIT_SECONDS} seconds")


def _limited():
    signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(STAGE_LIMIT_SECONDS)
    try:
        return (yield)
    finally:
        signal.alarm(0)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    # Every test starts by removing the buckets with the suite's prefix, so one that is locked would fail all the rest.
    from s3tests import functional

    functional.prefix = functional.choose_bucket_prefix("test-{random}-")
    return (yield from _limited())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    return (yield from _limited())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown():
    return (yield from _limited())


def _cause(report):
    if not hasattr(report.longrepr, "reprcrash"):
        return ""
    place = getattr(report.longrepr.reprtraceback.reprentries[0], "reprfileloc", None)
    message = report.longrepr.reprcrash.message.partition("\n")[0]
    return f"{report.when}, line {place.lineno}: {message}" if place else message


def pytest_runtest_logreport(report):
    if report.passed and report.when != "call":
        return
    record = {
        "test": report.nodeid.split("/functional/", 1)[-1],
        "outcome": report.outcome,
        "cause": _cause(report),
    }
    with open(os.environ["CONFORMANCE_OUTCOMES"], "a", encoding="utf-8") as outcomes:
        print(json.dumps(record), file=outcomes)
