import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from methods.contract import Context
from methods.training.checkpoint import Checkpoint

WEIGHTS = np.arange(20.0)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkpoints")
    checkpoint = Checkpoint(Context(checkpoints=folder))
    checkpoint.save((3, WEIGHTS))
    (file,) = folder.iterdir()
    return checkpoint, file, file.read_bytes()


@given(data=st.data(), tail=st.binary(max_size=9))
def test_a_checkpoint_that_is_cut_short_counts_as_none_and_is_replaced(saved, data, tail):
    checkpoint, file, whole = saved
    file.write_bytes(whole[: data.draw(st.integers(0, len(whole) - 30))] + tail)
    assert checkpoint.load() is None
    checkpoint.save((4, WEIGHTS))
    assert checkpoint.load()[0] == 4


def test_no_changed_byte_raises_or_gives_another_state(saved):
    checkpoint, file, whole = saved
    for place in range(len(whole)):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 0x41]) + whole[place + 1 :])
        state = checkpoint.load()
        assert state is None or (state[0] == 3 and np.array_equal(state[1], WEIGHTS))
