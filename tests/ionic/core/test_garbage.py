import gc

import pytest

from ionic.base.garbage import collecting_rarely


def test_the_collector_is_left_as_it_was_found_even_after_an_error():
    usual = gc.get_threshold()
    with pytest.raises(KeyError), collecting_rarely():
        with collecting_rarely():
            pass
        raise KeyError if gc.get_threshold()[0] > usual[0] else AssertionError
    assert gc.get_threshold() == usual
