#!/usr/bin/env python3
"""A Maelstrom broadcast node that passes each new value to its neighbours.

With --retry, a thread sends a value again every second until it is acknowledged.
"""

import json
import sys
import threading
import time
from typing import Any

Body = dict[str, Any]


class Node:
    def __init__(self) -> None:
        self.name = ""
        self.neighbours: list[str] = []
        self.values: set[int] = set()
        self.unacknowledged: set[tuple[str, int]] = set()
        self.changed = threading.Condition()

    def send(self, dest: str, body: Body) -> None:
        print(json.dumps({"src": self.name, "dest": dest, "body": body}), flush=True)

    def learn(self, value: int, sender: str) -> None:
        if value in self.values:
            return
        self.values.add(value)
        for peer in self.neighbours:
            if peer != sender:
                self.send(peer, {"type": "gossip", "value": value})
                self.unacknowledged.add((peer, value))
        self.changed.notify()

    def handle(self, src: str, body: Body) -> None:
        kind = body["type"]
        reply: Body = {"type": f"{kind}_ok", "in_reply_to": body.get("msg_id")}
        if kind == "init":
            self.name = body["node_id"]
        elif kind == "topology":
            self.neighbours = body["topology"][self.name]
        elif kind == "broadcast":
            self.learn(body["message"], src)
        elif kind == "read":
            reply["messages"] = list(self.values)
        elif kind == "gossip":
            self.learn(body["value"], src)
            reply = {"type": "ack", "value": body["value"]}
        elif kind == "ack":
            self.unacknowledged.discard((src, body["value"]))
            return
        self.send(src, reply)

    def retry(self) -> None:
        while True:
            with self.changed:
                self.changed.wait_for(lambda: self.unacknowledged)
            time.sleep(1)
            with self.changed:
                for peer, value in self.unacknowledged:
                    self.send(peer, {"type": "gossip", "value": value})


def main() -> None:
    node = Node()
    if "--retry" in sys.argv:
        threading.Thread(target=node.retry, daemon=True).start()
    for line in sys.stdin:
        message = json.loads(line)
        with node.changed:
            node.handle(message["src"], message["body"])


if __name__ == "__main__":
    main()
