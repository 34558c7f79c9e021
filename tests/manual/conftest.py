"""Gives each test a reader of its own."""

import pytest

pytest.register_assert_rewrite("reader")


@pytest.fixture
def follow(tmp_path, prefix):
    from reader import Reader

    return lambda page: Reader(page, tmp_path, prefix)
