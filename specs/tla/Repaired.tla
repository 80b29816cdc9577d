------------------------------ MODULE Repaired ------------------------------
(* The repaired best-effort and reliable broadcasts, where a crash is for   *)
(* ever. A process keeps one slot for each source; Slot has the rules.      *)
EXTENDS Slot

CONSTANT Protocol
ASSUME Protocol \in {"best-effort", "reliable"} /\ Recoveries = 0

Blank == [s \in Sources |-> EmptySlot]

\* All that reliable broadcast adds: whoever knows that the source crashed covers every cluster.
Relay(s, live) == Protocol = "reliable" /\ s \notin live

InSlot(i, s, result) == [state |-> [state[i] EXCEPT ![s] = result.slot], send |-> result.send]

Waits(s) == state[s][s].awaited # {}

Broadcast(i) ==
    /\ ~Waits(i)
    /\ Start(i, InSlot(i, i, OnBroadcast(i, correct[i], state[i][i], NextMessage(i))))
    /\ Accept(i, NextMessage(i), TRUE)

Receive(packet) ==
    LET i == packet.to
        m == packet.m
        slot == state[i][m.src]
        result == IF packet.kind = "TREE"
                  THEN OnTree(i, correct[i], Relay(m.src, correct[i]), slot, packet.from, m)
                  ELSE OnAck(i, slot, packet.from, m)
    IN  /\ Arrive(packet, InSlot(i, m.src, result))
        /\ IF packet.kind = "TREE" THEN Accept(i, m, IsNew(slot, m)) ELSE UNCHANGED record

LearnCrash(i, j) ==
    LET live == correct[i] \ {j}
        Mend(s) == IF Holds(state[i][s]) THEN OnCrash(i, live, Relay(s, live), state[i][s]) ELSE Keep(EmptySlot)
    IN  Notify(i, j, [state |-> [s \in Sources |-> Mend(s).slot],
                      send  |-> ForEach(Sources, LAMBDA s : Mend(s).send)])

Init == SystemInit(Blank)

Next ==
    \/ \E i \in alive \cap Sources : Broadcast(i)
    \/ \E packet \in Arrivals(net) : Receive(packet)
    \/ \E i \in alive : \E j \in correct[i] \cap crashed : LearnCrash(i, j)
    \/ \E i \in alive : Crash(i, Blank)

Spec == Init /\ [][Next]_system

Terminates == <>[][FALSE]_system

INSTANCE Properties WITH silent <- {},
                         waiting <- {s \in Sources : Waits(s)},
                         pending <- {i \in Ids : \E s \in Sources : Busy(state[i][s])}
=============================================================================
