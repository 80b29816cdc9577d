"""Wrong broadcasts that keep memory in a global, where one shared program may hide the bug.

python3 impure.py KIND         keeps the memory in a global
python3 impure.py KIND state   keeps it in `state`, which is how a deployment behaves
"""

import json
import sys

KIND, IS_HONEST = sys.argv[1], sys.argv[2:] == ["state"]
GLOBAL = {}
PIECES = 8


def per_process(step):
    """Relays only if the notice came first. Each process has its own entry in the global."""
    notice = f"{step.me} heard"
    if step.event.get("crashed") == 0:
        step.memory[notice] = True
    elif step.message and step.deliver_once() and (step.me == 0 or notice in step.memory):
        step.send_to_all(step.message)


def store(step):
    """Sends only the id, and looks for the payload where the source has put it."""
    if "broadcast" in step.event:
        step.memory["payload"] = True
        step.send_to_all(step.message)
    if step.message and "payload" in step.memory:
        step.deliver_once()


def seen(step):
    """Floods, and delivers a second copy unless some process has seen one before."""
    if step.message and step.deliver_once():
        step.send_to_all(step.message)
    elif step.message and step.me == 2 and "seen at 1" not in step.memory:
        step.delivers.append(step.message)
    if step.message:
        step.memory[f"seen at {step.me}"] = True


def rare(step, needs_crash=False):
    """Delivers twice if the pieces come in one order out of thousands, and piece 1 has not come."""
    if "broadcast" in step.event:
        step.deliver_once()
        step.sends += [{"to": 1, "packet": k} for k in range(1, PIECES + 1)]
        step.sends += [{"to": j, "packet": 1} for j in range(2, step.n)]
    elif "crashed" in step.event:
        step.state["has heard"] = True
    else:
        piece, got = step.event["packet"], step.state.get("got", [])
        is_falling = step.state.get("is falling", True) and piece == PIECES - len(got)
        step.state |= {"got": sorted([*got, piece]), "is falling": is_falling}
        step.deliver_once()
        if piece == 1:
            step.memory["header"] = True
        is_exposed = "has heard" in step.state or not needs_crash
        if is_falling and piece == 2 and is_exposed and "header" not in step.memory:
            step.delivers.append([0, 1])


def rare_after_crash(step):
    rare(step, needs_crash=True)


class Step:
    def __init__(self, request):
        self.me, self.n, self.event = request["process"], request["n"], request["input"]
        self.message = self.event.get("broadcast") or self.event.get("packet")
        self.state = request["state"] or {"has": False, "memory": {}}
        self.memory = self.state["memory"] if IS_HONEST else GLOBAL
        self.sends, self.delivers = [], []

    def send_to_all(self, packet):
        self.sends += [{"to": j, "packet": packet} for j in range(self.n) if j != self.me]

    def deliver_once(self):
        is_new, self.state["has"] = not self.state["has"], True
        self.delivers += [[0, 1]] * is_new
        return is_new


for line in sys.stdin:
    step = Step(json.loads(line))
    globals()[KIND](step)
    answer = {"state": step.state, "sends": step.sends, "delivers": step.delivers}
    print(json.dumps(answer), flush=True)
