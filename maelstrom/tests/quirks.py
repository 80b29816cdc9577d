"""quirks.py NAME [ARGUMENT]: a node that does the deed NAME when it is told to broadcast.

It then sends n1 what the deed returned, and how long it took. The slow imports are left
to the deeds that need them, as the tests start this program a hundred times.
"""

import json
import os
import queue
import select
import signal
import struct
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

DEEDS: dict[str, Callable[[], object]] = {}
NAME, ARGUMENT = sys.argv[1], sys.argv[-1]
SECONDS = 2
values: list[object] = []
me = ""


def deed(function: Callable[[], object]) -> Callable[[], object]:
    DEEDS[function.__name__] = function
    return function


def send(dest: str, **body: object) -> None:
    sys.stdout.write(json.dumps({"src": me, "dest": dest, "body": body}) + "\n")
    sys.stdout.flush()


@deed
def sleep() -> None:
    time.sleep(SECONDS)


@deed
def lock() -> None:
    assert not threading.Event().wait(SECONDS)


@deed
def selects() -> None:
    assert select.select([os.pipe()[0]], [], [], SECONDS) == ([], [], [])


@deed
def polls() -> None:
    poll = select.poll()
    poll.register(os.pipe()[0])
    assert not poll.poll(1000 * SECONDS)


@deed
def event_loop() -> None:
    import asyncio

    asyncio.run(asyncio.sleep(SECONDS))


@deed
def timer_thread() -> None:
    timer = threading.Timer(SECONDS, lambda: None)
    timer.start()
    timer.join()


@deed
def alarm() -> None:
    signal.signal(signal.SIGALRM, lambda *_: None)
    signal.alarm(SECONDS)
    signal.pause()


@deed
def interrupted_sleep() -> None:
    rings: queue.SimpleQueue[None] = queue.SimpleQueue()
    signal.signal(signal.SIGALRM, lambda *_: rings.put(None))
    signal.setitimer(signal.ITIMER_REAL, 0.3, 0.3)
    time.sleep(SECONDS)
    assert rings.qsize() == 6


@deed
def timerfd() -> None:
    import ctypes

    libc = ctypes.CDLL(None)
    timer = libc.timerfd_create(time.CLOCK_MONOTONIC, 0)
    libc.timerfd_settime(timer, 0, struct.pack("4q", 0, 0, SECONDS, 0), None)
    assert os.read(timer, 8) == struct.pack("q", 1)


@deed
def child() -> None:
    import subprocess

    subprocess.run(["sh", "-c", f"sleep {SECONDS} | cat"], check=True)


@deed
def short_sleeps() -> None:
    for _ in range(100 * SECONDS):
        time.sleep(0.01)


@deed
def nap() -> None:
    time.sleep(0.0001)


@deed
def pooled() -> None:
    """Every line leaves a thread behind for a while, as a runtime's pool does."""


@deed
def luck() -> object:
    import random

    with open("/dev/urandom", "rb") as device:
        drawn = [device.read(5).hex(), os.urandom(5).hex(), random.random()]
    return [*drawn, hash("text"), time.time_ns()]


@deed
def race() -> object:
    order: list[int] = []

    def run(number: int) -> None:
        for _ in range(20):
            order.extend([number] * (sum(range(20_000)) > 0))
            os.sched_yield()

    threads = [threading.Thread(target=run, args=[number]) for number in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return order


@deed
def large() -> object:
    sys.stderr.write("log\n" * 100_000)
    return "x" * 300_000


@deed
def daemon() -> object:
    import subprocess

    sleeper = subprocess.Popen(["sleep", "1000"], start_new_session=True)
    return [os.getpid(), sleeper.pid]


@deed
def reads_a_file() -> object:
    with open(ARGUMENT, encoding="utf-8") as file:
        return file.read()


@deed
def forgets() -> None:
    threading.Timer(SECONDS, values.clear).start()


@deed
def invents() -> None:
    values.append("ghost")


@deed
def raises() -> None:
    raise ValueError("no \x1b[2J way")


@deed
def aborts() -> None:
    os.kill(os.getpid(), signal.SIGTERM)


@deed
def spins() -> None:
    print("about to spin", file=sys.stderr, flush=True)
    while True:
        pass


@deed
def polls_busily() -> None:
    while True:
        select.select([], [], [], 0)


@deed
def chats() -> None:
    print("got a broadcast")


@deed
def floods() -> None:
    while True:
        send("n1", type="again")


@deed
def calls_a_service() -> None:
    send("lin-kv", type="read", key=1, msg_id=1)


def handle(src: str, body: dict[str, Any]) -> None:
    global me
    me = body.get("node_id", me)
    reply = {"type": body["type"] + "_ok", "in_reply_to": body.get("msg_id")}
    if body["type"] == "broadcast":
        values.append(body["message"])
        started = time.monotonic()
        result = DEEDS[NAME]()
        send("n1", result=result, seconds=round(time.monotonic() - started, 1))
    if NAME == "pooled":
        threading.Timer(SECONDS, lambda: None).start()
    if src.startswith("c"):
        send(src, **reply, messages=values)


for line in sys.stdin:
    message = json.loads(line)
    handle(message["src"], message["body"])
