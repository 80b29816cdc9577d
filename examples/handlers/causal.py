#!/usr/bin/env python3
"""A causal broadcast with vector clocks, which retries on a timer until it has every ACK.

A message carries its source's clock: how many messages of each process the source had delivered. A
receiver holds it back until it has delivered those too. Whoever has delivered a message of a source
that has crashed passes it on, or the messages that depend on it would be held back for ever.

    vcube check --exec "python3 causal.py" --protocol reliable -n 3 --sources 0,1 --drops 2 \\
        --crashes 0 --property causal-order --property validity

With `--bug`, a receiver looks only at the source's own entry of the clock. That keeps each source's
messages in order, but an answer can overtake its question, which breaks `causal-order`.
"""

import json
import sys
from typing import Any

BUG = "--bug" in sys.argv[1:]

# A source, and its clock once it has counted this message.
Message = tuple[int, tuple[int, ...]]


def read(message: list[Any]) -> Message:
    return message[0], tuple(message[1])


class Process:
    """One process, for one step."""

    def __init__(self, request: dict[str, Any]) -> None:
        state = request["state"] or {"crashed": [], "delivered": [], "held": [], "unacked": []}
        self.me: int = request["process"]
        self.n: int = request["n"]
        self.crashed: set[int] = set(state["crashed"])
        self.delivered = {read(m) for m in state["delivered"]}
        self.held = {read(m) for m in state["held"]}
        self.unacked: set[tuple[int, Message]] = {(j, read(m)) for j, m in state["unacked"]}
        self.sends: list[dict[str, Any]] = []
        self.delivers: list[list[int]] = []

    def clock(self) -> list[int]:
        return [sum(source == j for source, _ in self.delivered) for j in range(self.n)]

    def is_ready(self, message: Message) -> bool:
        (source, theirs), mine = message, self.clock()
        has_causes = all(theirs[j] <= mine[j] for j in range(self.n) if j != source)
        return theirs[source] == mine[source] + 1 and (has_causes or BUG)

    def spread(self, message: Message) -> None:
        for peer in sorted(set(range(self.n)) - self.crashed - {self.me}):
            self.unacked.add((peer, message))
            self.sends.append({"to": peer, "packet": {"data": message}})

    def accept(self, message: Message) -> None:
        self.held |= {message} - self.delivered
        while ready := min(filter(self.is_ready, self.held), default=None):
            source, clock = ready
            self.held.remove(ready)
            self.delivered.add(ready)
            self.delivers.append([source, clock[source]])
            if source == self.me or source in self.crashed:
                self.spread(ready)

    def step(self, event: dict[str, Any]) -> dict[str, Any]:
        match event:
            case {"broadcast": [source, number]}:
                clock = self.clock()
                clock[source] = number
                self.accept((source, tuple(clock)))
            case {"from": peer, "packet": {"data": message}}:
                self.sends.append({"to": peer, "packet": {"ack": message}})
                self.accept(read(message))
            case {"from": peer, "packet": {"ack": message}}:
                self.unacked.discard((peer, read(message)))
            case {"timer": "retry"}:
                self.sends += [{"to": j, "packet": {"data": m}} for j, m in sorted(self.unacked)]
            case {"crashed": peer}:
                self.crashed.add(peer)
                self.unacked = {it for it in self.unacked if it[0] != peer}
                for orphan in sorted(m for m in self.delivered if m[0] == peer):
                    self.spread(orphan)
        return {
            "state": {
                "crashed": sorted(self.crashed),
                "delivered": sorted(self.delivered),
                "held": sorted(self.held),
                "unacked": sorted(self.unacked),
            },
            "sends": self.sends,
            "delivers": self.delivers,
            "waiting": any(m[0] == self.me for _, m in self.unacked),
            "timers": ["retry"] if self.unacked else [],
        }


if __name__ == "__main__":
    for line in sys.stdin:
        asked = json.loads(line)
        print(json.dumps(Process(asked).step(asked["input"])), flush=True)
