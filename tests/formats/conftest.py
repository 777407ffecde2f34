from types import SimpleNamespace

import pytest

from sdstream.formats.batch import joined
from sdstream.formats.reader import ReadOptions, open_recording
from sdstream.formats.sources import source


class Reader:
    """Saves text or bytes and reads them. Keeps what the last reading said and found."""

    def __init__(self, folder):
        self.path = folder / "data"

    def __call__(self, content=None, model=None, path=None, **options):
        if content is not None:
            self.path.write_bytes(content.encode() if isinstance(content, str) else content)
        self.notes = []
        path, options = path or self.path, ReadOptions(**options)
        with open_recording(path, options, self.notes.append, model) as found:
            self.recording = found
            self.batches = list(found)
        return joined(self.batches)

    def as_model(self):
        """What a model that was fitted on the last reading would remember."""
        kept = ("channels", "channel_names", "window", "hop", "rate", "reading")
        classes = {label for batch in self.batches for label in batch.labels} - {None}
        return SimpleNamespace(classes=classes, **{n: getattr(self.recording, n) for n in kept})

    @property
    def said(self):
        return "\n".join(self.notes)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    return Reader(tmp_path_factory.mktemp("files"))


@pytest.fixture
def small_chunks(monkeypatch):
    """A small file is read in many pieces, as a large one is."""
    monkeypatch.setattr(source, "CHUNK_BYTES", 301)
