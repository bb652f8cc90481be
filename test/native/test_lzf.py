import numpy as np
import pytest

from trivoc_ros.native.kernels import lzf_decompress

# Three literals, a short copy from three back, and a long copy that overlaps itself.
PACKED = bytes([2, *b"abc", 0x20, 2, 0xE0, 3, 0])


def unpack(data, size):
    return lzf_decompress(np.frombuffer(data, np.uint8), size).tobytes()


def test_literals_and_copies():
    assert unpack(PACKED, 18) == b"abcabc" + b"c" * 12


@pytest.mark.parametrize(
    ("data", "size"),
    [*((PACKED[:end], 18) for end in range(9)), (PACKED, 17), (PACKED, 2**40), (b"\x20\0", 3)],
)
def test_damaged_data_is_refused(data, size):
    with pytest.raises(ValueError, match="corrupt"):
        unpack(data, size)
