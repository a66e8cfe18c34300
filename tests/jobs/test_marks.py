from hypothesis import given
from hypothesis import strategies as st

import arealab as al
from arealab.jobs.job import read_marks

BOUNDS = st.tuples(st.integers(0, 99), st.integers(0, 99))


@given(st.dictionaries(st.text("*-<=x1.", min_size=1, max_size=4), BOUNDS, max_size=3), st.sampled_from(["", " "]))
def test_marks_are_read_as_written(wanted, gap):
    assert read_marks(";".join(f"{gap}{mark}{gap}={low}{gap}-{high}" for mark, (low, high) in wanted.items())) == wanted


@given(st.text("*=-;14 x", max_size=10))
def test_any_other_text_is_refused_and_never_ignored(text):
    try:
        assert read_marks(text) or not text.strip()
    except al.InputError as error:
        assert "*=1-4" in str(error)
