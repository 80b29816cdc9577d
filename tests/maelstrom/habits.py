"""habits.py HABIT: a Maelstrom node that sends each broadcast to every other node, but for HABIT.

gossips   sends all its values to everyone five times a second, for ever, and at no other time
relays    passes each new value on
dawdles   sends each broadcast again, once, after 20 s
awaits    answers a broadcast only when everyone has acknowledged it
hides     shows a value that it is sent only after 3 s
forgets   drops its values after 5 s
invents   shows the name of a value's sender beside it
guesses   shows the next value too, which nobody has broadcast
counts    numbers its starts in the file named next, and sends that number
"""

import json
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

HABIT = sys.argv[1]
lock = threading.Lock()
values: list[object] = []
peers: list[str] = []
owed: dict[str, Callable[[], None]] = {}
me = ""


def send(dest: str, **body: object) -> None:
    print(json.dumps({"src": me, "dest": dest, "body": body}), flush=True)


def later(seconds: float, deed: Callable[[], None]) -> None:
    def run() -> None:
        time.sleep(seconds)
        with lock:
            deed()

    threading.Thread(target=run).start()


def spread(**extra: object) -> None:
    for peer in peers:
        send(peer, type="values", values=values, **extra)


def gossip() -> None:
    if values:
        spread()
    later(0.2, gossip)


def count() -> int:
    with open(sys.argv[2], "ab") as file:
        file.write(b".")
        return file.tell()


def take(src: str, new: list[int]) -> None:
    if HABIT == "hides":
        later(3, lambda: values.extend(new))
        return
    values.extend(new)
    if HABIT == "relays":
        spread()
    elif HABIT == "forgets":
        later(5, values.clear)
    elif HABIT == "invents":
        values.append(src)
    elif HABIT == "guesses":
        values.append(new[0] + 1)


def handle(src: str, body: dict[str, Any]) -> None:
    global me
    kind = body["type"]

    def reply() -> None:
        send(src, type=f"{kind}_ok", in_reply_to=body["msg_id"], messages=values)

    if kind == "init":
        me = body["node_id"]
        peers.extend(peer for peer in body["node_ids"] if peer != me)
        if HABIT == "gossips":
            gossip()
    elif kind == "broadcast":
        values.append(body["message"])
        if HABIT == "counts":
            spread(start=count())
        elif HABIT != "gossips":
            spread()
        if HABIT == "dawdles":
            later(20, spread)
        elif HABIT == "awaits":
            owed.update(dict.fromkeys(peers, reply))
            return
    elif kind == "values":
        if new := [value for value in body["values"] if value not in values]:
            take(src, new)
        if HABIT in ("awaits", "counts"):
            send(src, type="ack")
    elif kind == "ack" and (answer := owed.pop(src, None)) and not owed:
        answer()
    if src.startswith("c"):
        reply()


for line in sys.stdin:
    message = json.loads(line)
    with lock:
        handle(message["src"], message["body"])
