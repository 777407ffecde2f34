"""However a recording is saved, it gives the same windows."""

import io
import sys

import numpy as np
import pytest

from sdstream.formats.reader import read as read_whole
from tests.formats.recordings import LABELS, MOMENTS, SAVED_FORMS, VALUES, WINDOW, model


def assert_is_the_recording(found):
    np.testing.assert_array_equal(found.windows, VALUES.reshape(-1, WINDOW, 3).transpose(0, 2, 1))
    assert found.labels == LABELS[::WINDOW]
    seconds = [moment.timestamp() for moment in MOMENTS]
    np.testing.assert_allclose(found.starts, seconds[::WINDOW], rtol=0, atol=5e-7)
    np.testing.assert_allclose(found.ends, seconds[WINDOW - 1 :: WINDOW], rtol=0, atol=5e-7)


class Pipe(io.BytesIO):
    def seekable(self):
        return False

    def seek(self, *_):
        raise io.UnsupportedOperation


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_from_a_file(read, form):
    assert_is_the_recording(read(SAVED_FORMS[form](), window=WINDOW))


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_from_a_pipe_in_pieces_for_a_model(form, small_chunks, monkeypatch):
    content = SAVED_FORMS[form]()
    pipe = Pipe(content.encode() if isinstance(content, str) else content)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(pipe))
    assert_is_the_recording(read_whole("-", model=model()))
