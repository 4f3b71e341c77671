"""Progress bars, on standard error.

A public call opens a bar with :func:`showing`. The work below it only names its
:func:`stages`, and need not know whether anybody watches.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Step = TypeVar("Step")
BAR_DELAY = 1.0
_FORMAT = "{percentage:3.0f}%|{bar:20}| {elapsed}, {remaining} left, {desc}"


class _Bar:
    """Each stage takes an equal part of the share of the stage around it."""

    def __init__(self, drawn: Any, title: str) -> None:
        self.drawn, self.names = drawn, [title]
        self.start, self.share = 0.0, 1.0

    def enter(self, start: float, share: float, names: list[str]) -> None:
        self.start, self.share, self.names = start, share, names
        self.drawn.set_description_str(": ".join(filter(None, names)), refresh=False)
        self.drawn.update(max(start - self.drawn.n, 0))


_bar: ContextVar[_Bar | None] = ContextVar("bar", default=None)
_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)


@contextmanager
def showing(title: str, progress: bool | None) -> Iterator[None]:
    """With ``None``, long work shows a bar on a terminal, unless an outer call is quiet."""
    is_quiet = _is_quiet.get() if progress is None else not progress
    bar, drawn = None if is_quiet else _bar.get(), None
    is_watched = progress or (sys.stderr is not None and sys.stderr.isatty())
    if is_watched and not is_quiet and bar is None:
        from tqdm import tqdm

        delay = 0 if progress else BAR_DELAY
        # A stage may be long: name it at once, and estimate from all stages so far.
        often = {"mininterval": 0, "miniters": 0, "smoothing": 0}
        drawn = tqdm(total=1, bar_format=_FORMAT, leave=False, delay=delay, **often)
        bar = _Bar(drawn, title)
    bar_token, quiet_token = _bar.set(bar), _is_quiet.set(is_quiet)
    try:
        yield
    finally:
        _bar.reset(bar_token)
        _is_quiet.reset(quiet_token)
        if drawn is not None:
            drawn.close()


def tell(line: str) -> None:
    """Prints above the bar, if there is one."""
    if (bar := _bar.get()) is not None:
        bar.drawn.clear()
    print(line, file=sys.stderr)
    if bar is not None:
        bar.drawn.update(0)


def stages(
    steps: Sequence[Step], name: str | Callable[[Step], str] = ""
) -> Iterator[Step]:
    """Yields the steps, and moves the bar if there is one."""
    if (bar := _bar.get()) is None:
        yield from steps
        return
    start, share, names = bar.start, bar.share, bar.names
    try:
        for done, step in enumerate(steps):
            part, title = share / len(steps), name(step) if callable(name) else name
            bar.enter(start + done * part, part, [*names, title])
            yield step
    finally:
        bar.start, bar.share, bar.names = start, share, names


@contextmanager
def stage(name: str, share: float) -> Iterator[None]:
    """A block that takes a ``share`` of what is left of the stage around it."""
    if (bar := _bar.get()) is None:
        yield
        return
    start, left, names = bar.start, bar.share, bar.names
    bar.enter(start, share * left, [*names, name])
    try:
        yield
    finally:
        bar.start, bar.share = start + share * left, (1 - share) * left
        bar.names = names
