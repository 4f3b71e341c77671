"""Progress bars, on standard error."""

from collections.abc import Iterable
from typing import Any


def progress_bar(
    steps: Iterable[Any], title: str, *, show: bool, total: int | None = None
) -> Iterable[Any]:
    if not show:
        return steps
    from tqdm import tqdm

    return tqdm(steps, desc=title, total=total, leave=False)
