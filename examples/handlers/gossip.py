#!/usr/bin/env python3
"""A reliable broadcast by gossip that never stops: now and then, tell a random peer all you have.

It needs no ACKs and no notices of crashes. It holds because a fair run picks every peer in the end.

    vcube check --exec "python3 gossip.py" --protocol reliable -n 3 --drops 2

With `--bug`, a process draws one of n - 1 numbers and forgets to skip its own id. Nobody then picks
the last process, which breaks `validity`.
"""

import json
import sys
from typing import Any

BUG = "--bug" in sys.argv[1:]


def handle(request: dict[str, Any]) -> dict[str, Any]:
    me, n = request["process"], request["n"]
    # How many messages of each source this process has. It stands for the messages themselves.
    have: list[int] = request["state"] or [0] * n
    sends: list[dict[str, Any]] = []
    delivers: list[list[int]] = []

    def catch_up(source: int, count: int) -> None:
        delivers.extend([source, number] for number in range(have[source] + 1, count + 1))
        have[source] = max(have[source], count)

    match request["input"]:
        case {"broadcast": [source, number]}:
            catch_up(source, number)
        case {"packet": theirs}:
            for source, count in enumerate(theirs):
                catch_up(source, count)
        case {"timer": "gossip"}:
            if "choices" not in request:
                return {"choose": n - 1}  # in place of random.randrange(n - 1)
            peer = request["choices"][0]
            if peer >= me and not BUG:
                peer += 1
            sends.append({"to": peer, "packet": have})

    timers = ["gossip"] if any(have) else []
    return {"state": have, "sends": sends, "delivers": delivers, "timers": timers}


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(handle(json.loads(line))), flush=True)
