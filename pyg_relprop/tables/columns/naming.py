"""What people call their columns. The patterns match folded names."""

import re
from collections.abc import Sequence

from pyg_relprop.tables.columns.spelling import loose

SOURCE = r"(source|src|from|start|head|origin|child)(node)?(id)?|(node|id|user)(id)?1"
TARGET = (
    r"(target|dst|dest|destination|to|end|tail|parent)(node)?(id)?|(node|id|user)(id)?2"
)
NODE = r"(node|vertex|user)(id)?|id"
CLASS = r"label|class|classlabel|category|group|target|y"
USUAL = {"source": SOURCE, "target": TARGET, "label": CLASS}
USUAL |= {"node": NODE, "feature node": NODE}
# pandas and R give the first of these to an index, when they write it or read it back.
INDEX = r"|unnamed0|index(level0)?|nulldaskindex|row(id|number|names|no)?|\.\.\.1"
ROW_ID = rf"{INDEX}|(edge|link)?id|key|no|nr"
EDGE_ATTRIBUTE = (
    r"(edge|link)?(weight|type|kind|label)|interaction|relation(ship)?(type)?|predicate"
    r"|date(time)?|time(stamp)?|created(at|on)|score|count|sign|rating|amount|year"
)
SPLIT = r"split|set|subset|partition|fold|mask|(data|train|traintest)split"
MASK = (
    r"(is|in)?(?P<part>train|training|val|valid|validation|dev|test|testing)(mask|set)?"
)
# Neo4j writes personId:ID(Person) and age:int.
_NEO4J = r":(int|long|float|double|boolean|string|(local)?(date|time)+)(\[\])?$|(?<=ID)\(\w+\)$"


def fold(name: str) -> str:
    name = re.sub(r".*:ID$", "id", re.sub(_NEO4J, "", name))
    return re.sub(r"[\s_#%:-]", "", name).casefold()


def is_called(name: str, pattern: str) -> bool:
    return re.fullmatch(pattern, fold(name)) is not None


def is_column_name(text: str) -> bool:
    """Whether it is hardly a node, as "weight", "name" and "payer_id" are."""
    is_id = re.fullmatch(r".+([_ .](?i:id|name|key)|[a-z](Id|ID|Name))", text)
    return bool(is_id) or is_called(text, f"{EDGE_ATTRIBUTE}|{CLASS}|name")


def places_of(names: Sequence[str], titles: Sequence[str]) -> list[int | None]:
    """The column that is called after each name, also as in p(name) or score_name."""

    def place(name: str) -> int | None:
        if name in titles:
            return titles.index(name)
        plain = re.escape(loose(name))
        pattern = re.compile(rf"(?i)(\w+[_(])?({re.escape(name)}|{plain}(\.0)?)\)?")
        similar = [i for i, title in enumerate(titles) if pattern.fullmatch(title)]
        return similar[0] if len(similar) == 1 else None

    return list(map(place, names))
