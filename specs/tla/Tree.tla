-------------------------------- MODULE Tree --------------------------------
(* Algorithm 1 of the paper: TREE spreads along a spanning tree, and nobody *)
(* acknowledges it. The paper has one message; here each message has a tree *)
(* of its own. "repaired" is the same as "paper".                           *)
EXTENDS System

CONSTANT Variant
ASSUME Variant \in {"literal", "paper", "repaired"} /\ Recoveries = 0

(* state[i] holds <<k, m>> if i has sent m to k. The printed algorithm has *)
(* no such memory, so under "literal" it stays empty.                      *)
Blank == {}

Sent(targets, m) == IF Variant = "literal" THEN {} ELSE {<<k, m>> : k \in targets}

Forward(i, h, m) ==
    LET targets == Neighborhood(i, h, correct[i])
    IN  [state |-> state[i] \cup Sent(targets, m), send |-> Send("TREE", i, targets, m)]

StartTree(i) == Start(i, Forward(i, Dim, NextMessage(i))) /\ Accept(i, NextMessage(i), FALSE)

ReceiveTree(packet) ==
    LET i == packet.to
        j == packet.from
    IN  IF j \in correct[i]
        THEN /\ Arrive(packet, Forward(i, Cluster(i, j) - 1, packet.m))  \* Printed: cluster_i(s).
             /\ Accept(i, packet.m, FALSE)
        ELSE /\ Arrive(packet, [state |-> state[i], send |-> <<>>])
             /\ UNCHANGED record

\* As printed, the handler sends TREE whether or not i ever had one, or sent it to j.
LearnCrash(i, j) ==
    LET next == FFNeighbor(i, Cluster(i, j), correct[i] \ {j})
        lost == {entry \in state[i] : entry[1] = j}
        Resend(m) == IF Variant = "literal" \/ <<j, m>> \in lost THEN Send("TREE", i, next, m) ELSE <<>>
    IN  Notify(i, j, [state |-> (state[i] \ lost) \cup UNION {Sent(next, entry[2]) : entry \in lost},
                      send  |-> ForEachMessage(Resend)])

Init == SystemInit(Blank)

Next ==
    \/ \E i \in alive \cap Sources : StartTree(i)
    \/ \E packet \in Arrivals(net) : ReceiveTree(packet)
    \/ \E i \in alive : \E j \in correct[i] \cap crashed : LearnCrash(i, j)
    \/ \E i \in alive : Crash(i, Blank)

Spec == Init /\ [][Next]_system

Terminates == <>[][FALSE]_system

INSTANCE Properties WITH silent <- {}, waiting <- {}, pending <- {}
=============================================================================
