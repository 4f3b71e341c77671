"""Progress bars, on standard error."""

from collections.abc import Iterable
from typing import TypeVar

Step = TypeVar("Step")


def progress_bar(
    steps: Iterable[Step], title: str, *, show: bool, total: int | None = None
) -> Iterable[Step]:
    if not show:
        return steps
    from tqdm import tqdm

    return tqdm(steps, desc=title, total=total, leave=False)
