"""Tests made from a table of cases, each ``name: (content, options, pattern of the message)``."""

import re

import pytest

from pdsir_jax.runtime.checks import InputError
from tests.data.reading.tables import cautions


def for_each(cases):
    return pytest.mark.parametrize(("content", "options", "message"), cases.values(), ids=cases)


def refusal_test(cases):
    @for_each(cases)
    def test(read, content, options, message):
        with pytest.raises(InputError, match=message):
            read(content, **options)

    return test


def caution_test(cases):
    @for_each(cases)
    def test(read, content, options, message):
        said = cautions(read(content, **options))
        assert re.search(message, said), said

    return test
