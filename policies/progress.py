"""Progress bars, which a caller can silence for all that it calls."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_shown = ContextVar("shown", default=True)
_SECONDS_BETWEEN_LOG_LINES = 10


def bar(**settings: Any) -> tqdm:
    """A ``tqdm``, which is redrawn rarely where it does not write to a terminal."""
    rarely = {} if sys.stderr and sys.stderr.isatty() else {"mininterval": _SECONDS_BETWEEN_LOG_LINES}
    return tqdm(disable=not _shown.get(), **settings | rarely)


@contextmanager
def shown(wanted: bool) -> Iterator[None]:
    """Show the bars made within only if this, and every enclosing use, wants them."""
    token = _shown.set(wanted and _shown.get())
    try:
        yield
    finally:
        _shown.reset(token)
