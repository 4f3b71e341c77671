"""What people call their columns. The patterns match folded names."""

import re

SOURCE = r"(source|src|from|start|head)(node)?(id)?|(node|id|user)(id)?1"
TARGET = r"(target|dst|dest|destination|to|end|tail)(node)?(id)?|(node|id|user)(id)?2"
NODE = r"(node|vertex|user)(id)?|id"
CLASS = r"label|class|classlabel|category|group|target|y"
# pandas and R give the first of these to an index, when they write it or read it back.
INDEX = r"|unnamed0|index(level0)?|row(id|number|names|no)?|\.\.\.1"
ROW_ID = rf"{INDEX}|(edge|link)?id|key|no|nr"
EDGE_ATTRIBUTE = (
    r"(edge|link)?(weight|type|kind|label)|interaction|relation(ship)?(type)?|predicate"
    r"|date(time)?|time(stamp)?|created(at|on)|score|count|sign"
)


def fold(name: str) -> str:
    return re.sub(r"[\s_#%:-]", "", name).casefold()


def is_class_name(name: str) -> bool:
    return re.fullmatch(CLASS, fold(name)) is not None
