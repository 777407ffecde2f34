"""What is it? What the shared classes may say about one stream's windows.

They may name an alarm, or add one. They may veto one only by a harmless class that was taught
with labels, so that a verdict on one machine never quiets another. They say nothing of a window
in which the classifier was given a dead channel, or not the one that differs.
"""

import functools

import numpy as np


@functools.lru_cache(maxsize=256)
def class_marks(
    names: tuple[str, ...], normal: tuple[str, ...], dismissed: tuple[tuple[str, float], ...]
) -> tuple[bytes, bytes]:
    """`is_fault` and `dismissed` of the kernel `name_windows`.

    The first says for each class, and last for the code -1, whether it cannot vouch. None of the
    classes is a fault until one of them is normal. The second has the highest confidence with
    which each was wrong about this stream.
    """
    has_normal = any(each in normal for each in names)
    is_fault = bytes([has_normal and each not in normal for each in names] + [True])
    highest = [max((p for label, p in dismissed if label == each), default=-1) for each in names]
    return is_fault, np.array(highest, np.float32).tobytes()
