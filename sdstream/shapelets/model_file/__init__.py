"""A model as one Arrow file, and a head on its own. docs/model-file.md describes the format."""

from sdstream.shapelets.model_file.codec import head_to_bytes, read, to_bytes, with_head_bytes
from sdstream.shapelets.model_file.contents import ModelContents

__all__ = ["ModelContents", "head_to_bytes", "read", "to_bytes", "with_head_bytes"]
