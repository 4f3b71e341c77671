"""Random names, orders, headers and further columns. None may be misread."""

import csv
import io
import random

from command import Refusal
from user_graph import contents

IDS = [
    str,
    lambda n: str(n + 1),
    lambda n: str(1000 + 37 * n),
    "u{}".format,
    lambda n: f"{chr(65 + n % 26)}o {chr(65 + n // 26)}ey",
    lambda n: f"{n * 2654435761 % 16**8:08x}",
]
ENDS = "source,target from,to payer_id,payee_id ego,alter u,v citing,cited 0,1 V1,V2"
NODE_AND_CLASS = "node,label id,class name,club account,kind paper,topic 0,1 V1,V2"
CLASSES = ["abc", "012", "123", "01", ["chess", "rowing", "drama"]]
OF_EDGES = {
    "weight": lambda rng: rng.randint(1, 9),
    "strength": lambda rng: round(rng.random(), 3),
    "year": lambda rng: rng.randint(1990, 2020),
    "when": lambda rng: 1_600_000_000 + rng.randrange(10**7),
    "channel": lambda rng: rng.choice(["web", "shop"]),
    "visits": lambda rng: rng.randint(1, 40),
}
OF_NODES = {
    "age": lambda rng: rng.randint(18, 80),
    "height": lambda rng: round(rng.gauss(1.7, 0.1), 2),
    "joined": lambda rng: f"2021-03-{rng.randint(10, 28)}",
    "city": lambda rng: rng.choice(["Ulm", "Rome", "Oslo"]),
}


def laid_out(rng, titles, rows, further, may_turn):
    columns = [*zip(titles.split(","), zip(*rows, strict=True), strict=True)]
    has_header = rng.random() < 0.7
    if may_turn(titles, has_header) and rng.random() < 0.3:
        columns.reverse()
    for title in rng.sample(list(further), rng.choice([0, 0, 1, 1, 2])):
        place = rng.choice([len(columns), rng.randint(0, len(columns))])
        columns.insert(place, (title, [further[title](rng) for _ in rows]))
    if rng.random() < 0.25:
        first = rng.randint(0, 1)
        columns.insert(0, (rng.choice(["", "row"]), range(first, first + len(rows))))
    writer = csv.writer(file := io.StringIO(), delimiter=rng.choice(",,;\t"))
    if has_header:
        above = [[], [["Export of 2024"]], [["Data"] + [""] * (len(columns) - 1)]]
        writer.writerows(rng.choices(above, [8, 1, 1])[0])
        writer.writerow(title for title, _ in columns)
    writer.writerows(zip(*(cells for _, cells in columns), strict=True))
    return file.getvalue()


def random_case(seed):
    rng = random.Random(seed)
    name, count = rng.choice(IDS), rng.randint(12, 120)
    sources = [*range(count), *rng.choices(range(count), k=rng.randint(0, 3 * count))]
    pairs = [(a, (a + rng.randrange(1, count)) % count) for a in sources]
    rng.choice([pairs.sort, lambda: rng.shuffle(pairs)])()
    known, classes = (
        rng.sample(range(count), rng.randint(8, count)),
        rng.choice(CLASSES),
    )
    known = rng.choice([known, sorted(known)])
    pairs = [(name(a), name(b)) for a, b in pairs]
    labels = {name(node): rng.choice(classes) for node in known}
    # Only usual names can tell that the target stands first.
    edges = laid_out(
        rng,
        rng.choice(ENDS.split()),
        pairs,
        OF_EDGES,
        lambda titles, has_header: has_header and titles[0] in "sf",
    )
    titles = rng.choice(NODE_AND_CLASS.split())
    of_nodes = laid_out(rng, titles, labels.items(), OF_NODES, lambda *_: True)
    return (edges, of_nodes), (pairs, labels)


def outcome(read, seed):
    files, truth = random_case(seed)
    try:
        graph = read(*files)
    except Refusal as error:
        return "asked" if " --" in str(error) else "refused without a flag"
    return "right" if contents(graph) == truth else "wrong"


def test_a_layout_is_read_or_a_flag_is_asked_for(read_contents):
    found = {seed: outcome(read_contents, seed) for seed in range(1000, 1300)}
    assert not {k: v for k, v in found.items() if v not in ("right", "asked")}
    assert list(found.values()).count("right") >= 194
