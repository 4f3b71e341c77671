"""All that a fit has chosen, as plain data."""

from typing import Any

from pyg_relprop.auto.model import Model
from pyg_relprop.auto.stacking.stack import Stack


def settings_of(model: Model) -> dict[str, Any]:
    settings = {
        "directed": model.preprocessing.links.is_directed,
        "feature_directions": model.preprocessing.embedding.axes.size(1),
        "stacks": {name: _of_stack(stack) for name, stack in model.stacks.items()},
    }
    if model.on_base is None:
        return settings
    on_base = settings_of(model.on_base)
    return settings | {"on_base": on_base, "blend": _plain(vars(model.blend))}


def _of_stack(stack: Stack) -> dict[str, Any]:
    learners = {}
    for learner in stack.learners:
        fields = vars(learner) | {"name": None}
        fields |= {"strength": fields["model"].strength} if fields.get("model") else {}
        fields |= {"stages": len(fields["stages"])} if "stages" in fields else {}
        learners[learner.name] = _plain(fields)
    rounds = [current.stacker.mean_weights for current in stack.rounds]
    return _plain(vars(stack)) | {"learners": learners, "rounds": rounds}


def _plain(fields: dict[str, Any]) -> dict[str, Any]:
    """The numbers and texts, and the lists and dictionaries of those."""
    found: dict[str, Any] = {}
    for name, value in fields.items():
        items = value if isinstance(value, tuple) else [value]
        if isinstance(value, dict):
            found[name] = _plain(value)
        elif all(isinstance(item, int | float | str) for item in items):
            found[name] = list(value) if isinstance(value, tuple) else value
    return found
