"""TensorFlow, imported quietly. Import this module only where a network is about to run."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epivsi._hdf5 import load_h5py
from epivsi._parallel import launched_ranks
from epivsi.errors import require

__all__ = ["quietly", "tf"]

_VERBOSE = os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3") == "0"


@contextmanager
def quietly() -> Iterator[None]:
    """Drop what TensorFlow's C++ side prints before its own logging is set up.

    It does so on import and on the first XLA compilation, whatever its log level. Setting
    `TF_CPP_MIN_LOG_LEVEL=0` keeps the messages.
    """
    if _VERBOSE:
        yield
        return
    sys.stderr.flush()
    kept = os.dup(2)
    try:
        with Path(os.devnull).open("w") as sink:
            os.dup2(sink.fileno(), 2)
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)


require("nn", "A neural network")
if launched_ranks() > 1:
    # Each rank would otherwise start a thread for every core.
    os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
    os.environ.setdefault("TF_NUM_INTEROP_THREADS", "1")
load_h5py()  # TensorFlow imports it.
with quietly():
    import tensorflow as tf
if not _VERBOSE:
    # It warns of "retracing" whenever a few different models are compiled in a row.
    tf.get_logger().setLevel("ERROR")
