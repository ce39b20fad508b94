import pytest
from hypothesis import given
from hypothesis import strategies as st

from dmrelay._results.settings import format_angles, parse_angles


@pytest.mark.parametrize(
    ("matlab", "ours"),
    [
        ("0:10:180", "0:180:10"),
        ("50:5:130", "50:130:5"),
        ("-90:10:90", "-90:90:10"),
        ("0:0.5:180", "0:180:0.5"),
        ("180:-10:0", "180:0:10"),
        ("10:10:170", "10:170:10"),
    ],
)
def test_matlabs_order_is_refused_with_the_right_spelling(matlab, ours):
    with pytest.raises(ValueError, match=f"MATLAB.*write {ours}"):
        parse_angles(matlab)


@pytest.mark.parametrize(
    ("text", "count"),
    [("0:180:7", 26), ("90:91:2", 1), ("90:90:1", 1), ("0:10:10", 2), ("60:10:30", 2)],
)
def test_our_own_ranges_are_not(text, count):
    assert len(parse_angles(text)) == count


@given(
    st.lists(st.tuples(st.integers(-150, 150), st.integers(0, 9), st.sampled_from([-2, 0.1, 5])))
)
def test_formatted_angles_read_back(ranges):
    angles = (90, *(round(first + k * step, 9) for first, n, step in ranges for k in range(n)))
    angles = tuple(dict.fromkeys(map(float, angles)))
    assert parse_angles(format_angles(angles)) == angles
