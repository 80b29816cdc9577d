#!/usr/bin/env python3
"""A best-effort broadcast down a VCube tree, which retries on a timer until it has every ACK.

A process serves each of its clusters below its parent's, through the first live member. It ACKs
once those have. The retry also gets round a crash, since it goes to whoever is then first.

    vcube check --exec "python3 retry_tree.py" --protocol best-effort -n 4 --drops 2

With `--bug`, a process ignores a message that it already has. If its ACK was lost, the parent then
retries for ever, which breaks `completion`.
"""

import json
import sys
from typing import Any, TypedDict

BUG = "--bug" in sys.argv[1:]


class Stream(TypedDict):
    """What a process knows of one source's latest message."""

    number: int
    served: int  # It has sent the message into the clusters below this one.
    open: list[int]  # Those of them that have yet to ACK.
    parents: list[int]  # Who waits for its ACK.


class Process:
    """One process, for one step."""

    def __init__(self, request: dict[str, Any]) -> None:
        state = request["state"] or {"crashed": [], "streams": {}}
        self.me: int = request["process"]
        self.n: int = request["n"]
        self.crashed: set[int] = set(state["crashed"])
        self.streams: dict[int, Stream] = {int(k): it for k, it in state["streams"].items()}
        self.sends: list[dict[str, Any]] = []
        self.delivers: list[list[int]] = []

    def cluster_of(self, peer: int) -> int:
        """Clusters count from 0 here, so cluster s has 2**s members."""
        return (self.me ^ peer).bit_length() - 1

    def child(self, cluster: int) -> int | None:
        members = (self.me ^ k for k in range(1 << cluster, 2 << cluster))
        return next((j for j in members if j < self.n and j not in self.crashed), None)

    def send(self, to: int, kind: str, source: int, number: int) -> None:
        self.sends.append({"to": to, "packet": {kind: [source, number]}})

    def push(self, source: int, clusters: list[int]) -> None:
        for cluster in clusters:
            if (child := self.child(cluster)) is not None:
                self.send(child, "tree", source, self.streams[source]["number"])

    def on_tree(self, source: int, number: int, parent: int | None) -> None:
        stream = self.streams.get(source)
        if stream is None or number > stream["number"]:
            stream = Stream(number=number, served=0, open=[], parents=[])
            self.streams[source] = stream
            self.delivers.append([source, number])
        elif BUG:
            return
        if parent is None:
            clusters = (self.n - 1).bit_length()
        elif number < stream["number"]:  # The source has moved on, so this one is complete.
            self.send(parent, "ack", source, number)
            return
        else:
            clusters = self.cluster_of(parent)
            stream["parents"] = sorted({*stream["parents"], parent})
        new = list(range(stream["served"], clusters))
        stream["served"] += len(new)
        stream["open"] += new
        self.push(source, new)

    def on_ack(self, source: int, number: int, child: int) -> None:
        stream = self.streams.get(source)
        if stream is not None and number == stream["number"]:
            stream["open"] = [it for it in stream["open"] if it != self.cluster_of(child)]

    def settle(self) -> None:
        """Gives up on clusters with nobody left, and sends the ACKs that are due."""
        for source, stream in sorted(self.streams.items()):
            stream["open"] = [it for it in stream["open"] if self.child(it) is not None]
            for parent in list(stream["parents"]):
                if all(it >= self.cluster_of(parent) for it in stream["open"]):
                    stream["parents"].remove(parent)
                    self.send(parent, "ack", source, stream["number"])

    def step(self, event: dict[str, Any]) -> dict[str, Any]:
        match event:
            case {"broadcast": [source, number]}:
                self.on_tree(source, number, None)
            case {"from": parent, "packet": {"tree": [source, number]}}:
                self.on_tree(source, number, parent)
            case {"from": child, "packet": {"ack": [source, number]}}:
                self.on_ack(source, number, child)
            case {"timer": "retry"}:
                for source, stream in sorted(self.streams.items()):
                    self.push(source, stream["open"])
            case {"crashed": peer}:
                self.crashed.add(peer)
            case {"recovered": peer}:
                self.crashed.discard(peer)
        self.settle()
        unfinished = [source for source, stream in self.streams.items() if stream["open"]]
        return {
            "state": {"crashed": sorted(self.crashed), "streams": self.streams},
            "sends": self.sends,
            "delivers": self.delivers,
            "waiting": self.me in unfinished,
            "timers": ["retry"] if unfinished else [],
        }


if __name__ == "__main__":
    for line in sys.stdin:
        asked = json.loads(line)
        print(json.dumps(Process(asked).step(asked["input"])), flush=True)
