"""Turns the JSON of a saved model of version 1 into that of version 2.

Version 1 had a class for each learner, kept its state apart, and left constants in the code.
Their values of that time stand here, so no later default changes an old model's scores.
"""

import re
from typing import Any

import numpy as np

_AROUND = {"own": 1, "near": 1, "far": 1, "degrees": 0.25}
_LINKS = {"damping": 0.95, "rarity": 0.25, "rank": 32, "eigenvalue_cap": 8.0}
_LINKS |= {"eigen_tolerance": 0.05, "eigen_steps": 6}
_CONSTANTS: dict[str, dict[str, Any]] = {
    "Classes": {"rarity_power": 0.3},
    "Tasks": {"rarity_power": 0.3},
    "Numbers": {"rarity_power": 0.3, "unit": 2.0},
    "Ranges": {"clamps_all": False},
    "Scale": {"shift": 0.0},
    "NumberScaler": {"limit": 5.0},
    "Trees": {"reads_neighbours": True, "most_separate": 8},
    "TreeTable": {"directions": 16},
    "Blend": {"floor": 1e-3},
    "Experience": {"unlike": 2.0, "ignores_batch": False},
    "FeaturesAlong": {"few_features": 64},
    "EndsAlong": {"most_ends": 256},
    "NearbyLabels": {"stride": 1},
    "Role": {"short_rows": 0.1},
    "WeakPatterns": {"is_squared": True},
    "SharedNeighbours": {"is_squared": False},
    "LookAlikes": {"short_rows": 0.1},
    "LookAlikesNearby": {"short_rows": 0.1},
    "ExpectedByNeighbours": {"short_rows": 0.1},
}
# For a class that has gone, the tag of its row and what tells it from the other rows.
_ROWS: dict[str, tuple[str, Any]] = {
    "OwnFeatures": ("feature ridge", {"own": 1}),
    "LinearFeatures": ("feature ridge", {"own": 1}),
    "SmoothedFeatures": ("feature ridge", {"smoothed": 1}),
    "LinearSmoothed": ("feature ridge", {"smoothed": 1}),
    "FeaturesAround": ("feature ridge", _AROUND),
    "Degrees": ("feature ridge", {"degrees": 1}),
    "Role": ("feature ridge", {"degrees": 1, "position": 1}),
    "NearbyLabels": ("label walk", None),
    "SharedNeighbours": ("graph kernel ridge", None),
    "WeakPatterns": ("graph kernel ridge", None),
    "LikeNeighbours": ("spreading", "odds"),
    "LikeliestAround": ("spreading", "odds"),
    "UnlikeNeighbours": ("spreading", "opposite"),
    "TwoStepsAway": ("spreading", "cosine"),
    "LookAlikes": ("spreading", "projection"),
    "LookAlikesNearby": ("spreading", "smoothed projection"),
    "ExpectedByNeighbours": ("spreading", "unexplained"),
    "NearbyResiduals": ("spreading", "residuals"),
    "BaseModel": ("spreading", "base"),
    "LabelsAlong": ("path ridge", "labels"),
    "PredictionsAlong": ("path ridge", "predictions"),
    "FeaturesAlong": ("path ridge", "features"),
    "EndsAlong": ("path ridge", "ends"),
    "OwnEdges": ("path ridge", "edges"),
    "Experience": ("missing rates", None),
}
_RENAMED = {"experience": "missing_rates", "length": "steps"}
# Only a fit read these.
_IDLE = "weights", "fewest_labels", "tested_columns", "num_ends", "is_merged"


def from_version_1(value: Any, arrays: list[np.ndarray]) -> Any:
    """It works from the inside out, so a record's fields have been migrated before it."""
    if isinstance(value, list):
        return [from_version_1(item, arrays) for item in value]
    if not isinstance(value, dict) or "items" not in value:
        return value
    items = {key: from_version_1(item, arrays) for key, item in value["items"].items()}
    if (kind := value.get("record")) is None:
        return {"items": items}
    tag, variant = _ROWS.get(kind, (re.sub(r"\B(?=[A-Z])", " ", kind).lower(), None))
    items |= _CONSTANTS.get(kind, {})
    if kind == "FittedLearner":
        return _joined(**items)
    if kind in ("Model", "NearbyResiduals"):
        items = {_RENAMED.get(key, key): item for key, item in items.items()}
    if kind == "Preprocessing":
        links = _LINKS | {"is_directed": items.pop("is_directed")}
        items["links"] = {"record": "link settings", "items": links}
    elif kind == "Round":
        width = len(arrays[items["stacker"]["items"]["bias"]["tensor"]])
        items["top_k"] = min(8, width) if items.pop("is_streamed", False) else width
    elif kind == "LinkPattern":
        items["strengths"] = [items.pop("strength")]
    elif tag == "feature ridge":
        items |= {"parts": {"items": variant}, "is_discriminant": "Linear" in kind}
    elif tag == "path ridge":
        items |= {"carries": variant} | items.pop("encoding", {"items": {}})["items"]
    elif tag == "spreading":
        items.pop("fewest_labels", None)
        row = {key: items.pop(key) for key in ("name", "prior", "is_steady")}
        items = row | {"operator": variant, "constants": {"items": items}}
    return {"record": tag, "items": items}


def _joined(learner: dict, state: dict, scale: dict) -> dict:
    """A learner now holds what its fit has learned."""
    learned = {"model": state} if state["record"] == "linear model" else state["items"]
    items = learner["items"] | learned | {"scale": scale}
    return learner | {"items": {key: v for key, v in items.items() if key not in _IDLE}}
