#!/usr/bin/env python3
"""A best-effort broadcast that logs to disk, so that a process which restarts misses nothing.

The log says how many messages of each source a process has delivered. A source sends each peer the
first message that the peer has not ACKed, and retries on a timer. It keeps the ACKs in memory only:
after a restart it starts again from its first message, and the next ACK says where to go on.

    vcube check --exec "python3 logged.py" --protocol best-effort -n 3 --recoveries 1 --drops 2

With `--bug`, a process logs only its own messages. After a restart it takes a retry for news, which
breaks `no-duplication`.
"""

import json
import sys
from typing import Any

BUG = "--bug" in sys.argv[1:]


def handle(request: dict[str, Any]) -> dict[str, Any]:
    me, n = request["process"], request["n"]
    state = request["state"] or {"log": [0] * n, "acked": [0] * n, "down": []}
    log: list[int] = state["log"]
    acked: list[int] = state["acked"]
    down: set[int] = set(state["down"])
    answer: dict[str, Any] = {"sends": [], "delivers": []}

    def behind() -> list[int]:
        return [j for j in range(n) if j != me and j not in down and acked[j] < log[me]]

    def push(peers: list[int]) -> None:
        answer["sends"] += [{"to": j, "packet": {"data": acked[j] + 1}} for j in peers]

    def deliver(source: int) -> None:
        log[source] += 1
        answer["delivers"].append([source, log[source]])
        if source == me or not BUG:
            answer["disk"] = log

    match request["input"]:
        case {"start": {"disk": disk}}:
            log = disk or log
        case {"broadcast": _}:
            deliver(me)
            push(behind())
        case {"from": source, "packet": {"data": number}}:
            if number == log[source] + 1:
                deliver(source)
            answer["sends"].append({"to": source, "packet": {"ack": log[source]}})
        case {"from": peer, "packet": {"ack": count}}:
            acked[peer] = max(acked[peer], count)
        case {"timer": "retry"}:
            push(behind())
        case {"crashed": peer}:
            down.add(peer)
        case {"recovered": peer}:
            down.discard(peer)

    answer["state"] = {"log": log, "acked": acked, "down": sorted(down)}
    answer["waiting"] = bool(behind())
    answer["timers"] = ["retry"] if behind() else []
    return answer


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(handle(json.loads(line))), flush=True)
