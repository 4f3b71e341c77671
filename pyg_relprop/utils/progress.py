"""Progress bars, on standard error."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Step = TypeVar("Step")
BAR_DELAY = 1.0


def progress_bar(
    steps: Iterable[Step], title: str, *, show: bool, total: int | None = None
) -> Iterable[Step]:
    if not show:
        return steps
    from tqdm import tqdm

    return tqdm(steps, desc=title, total=total, leave=False)


@contextmanager
def byte_bar(
    title: str, total: int, *, show: bool
) -> Iterator[Callable[[int], object]]:
    """Yields a function to call with the bytes that are done. Quick work shows no bar."""
    from tqdm import tqdm

    options = {"unit": "B", "unit_scale": True, "leave": False, "delay": BAR_DELAY}
    with tqdm(desc=title, total=total, disable=not show, **options) as bar:
        yield lambda done: bar.update(done - bar.n)
