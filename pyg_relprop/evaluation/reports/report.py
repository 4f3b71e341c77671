"""What the results of ``compare`` share: their files."""

import json
import os
from abc import ABC, abstractmethod
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pyg_relprop.tables.output import delimited
from pyg_relprop.utils import plotting
from pyg_relprop.utils.atomic import check_writable, write_text

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

# The earlier ones lack only fields that have defaults, and so open as they are.
FORMAT_VERSION = 5
_TEXT_SUFFIXES = {
    ".txt": "text",
    ".md": "markdown",
    ".tex": "latex",
    ".csv": "csv",
    ".json": "json",
}


class Report(ABC):
    """Subclasses are dataclasses."""

    @abstractmethod
    def to_text(self) -> str: ...

    @abstractmethod
    def to_dataframe(self) -> "pandas.DataFrame": ...

    @abstractmethod
    def plot(self) -> "Figure": ...

    @classmethod
    @abstractmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self: ...

    def to_csv(self) -> str:
        """The columns of :meth:`to_dataframe`."""
        return delimited(self.to_dataframe())

    def to_json(self) -> str:
        """Every run's scores, predictions, time and parameters, with seeds and package versions."""
        fields = asdict(self)  # type: ignore[call-overload]
        return json.dumps({"format_version": FORMAT_VERSION, **fields}, indent=1) + "\n"

    @staticmethod
    def check_output(path: str | os.PathLike[str]) -> None:
        """Raises now what :meth:`save` would raise later."""
        check_writable(path)
        suffix = Path(path).suffix.lower()
        if suffix in plotting.SUFFIXES:
            plotting.require_matplotlib()
        elif suffix not in _TEXT_SUFFIXES:
            known = ", ".join([*_TEXT_SUFFIXES, *plotting.SUFFIXES])
            raise ValueError(
                f"Cannot tell a format from the name {path}. End it in one of: {known}."
            )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the format that the suffix names, completely or not at all."""
        self.check_output(path)
        suffix = Path(path).suffix.lower()
        if suffix in plotting.SUFFIXES:
            plotting.save_figure(self.plot(), path)
        else:
            write_text(path, getattr(self, f"to_{_TEXT_SUFFIXES[suffix]}")())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Reads a saved JSON file."""
        try:
            fields = json.loads(Path(path).read_text("utf-8-sig"))
            version = fields.pop("format_version")
            if version <= FORMAT_VERSION:
                return cls._from_fields(fields)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"{path} is not a saved comparison ({error!r}). Pass the .json output."
            ) from None
        raise ValueError(
            f"{path} has format {version}, which is too new. Upgrade pyg_relprop."
        )

    def __repr__(self) -> str:
        return self.to_text().rstrip()
