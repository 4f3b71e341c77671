"""All that a fit has chosen, as plain data."""

from dataclasses import fields
from typing import Any

from pyg_relprop.auto.learners.all_labels import Stages
from pyg_relprop.auto.model import Model
from pyg_relprop.auto.stacking.outputs import FittedLearner
from pyg_relprop.auto.stacking.stack import Stack


def settings_of(model: Model) -> dict[str, Any]:
    settings = {
        "directed": model.preprocessing.is_directed,
        "feature_directions": model.preprocessing.embedding.axes.size(1),
        "stacks": {name: _of_stack(stack) for name, stack in model.stacks.items()},
    }
    if model.on_base is not None:
        settings |= {
            "on_base": settings_of(model.on_base),
            "blend": _plain(model.blend),
        }
    return settings


def _of_stack(stack: Stack) -> dict[str, Any]:
    fitted = [learner for own in stack.rounds for learner in own.learners]
    return {
        "learners": {own.learner.name: _of_learner(own) for own in fitted},
        "rounds": [own.stacker.mean_weights for own in stack.rounds],
        "smoothing": stack.smoothing,
        "inverse_temperature": stack.inverse_temperature,
    }


def _of_learner(fitted: FittedLearner) -> dict[str, Any]:
    """Its row of the table of learners, and what its fit chose."""
    state = getattr(fitted.state, "model", fitted.state)
    settings = _plain(fitted.learner) | _plain(state)
    del settings["name"]
    return settings | (
        {"stages": len(state.stages)} if isinstance(state, Stages) else {}
    )


def _plain(record: Any) -> dict[str, Any]:
    """Its numbers and texts, and its lists of those."""
    found = {}
    for field in fields(record):
        value = getattr(record, field.name)
        items = value if isinstance(value, tuple) else [value]
        if all(isinstance(item, int | float | str) for item in items):
            found[field.name] = list(value) if isinstance(value, tuple) else value
    return found
