-------------------------------- MODULE Paper --------------------------------
(* Algorithms 2 (best-effort) and 3 (reliable) of the paper, as printed      *)
(* ("literal") and as its prose intends ("paper"). The two readings differ   *)
(* in Trusts alone.                                                          *)
EXTENDS System

CONSTANTS Protocol, Variant
ASSUME Protocol \in {"best-effort", "reliable"} /\ Variant \in {"literal", "paper"} /\ Recoveries = 0

Reliable == Protocol = "reliable"

Null == N  \* The parent of a process that starts a broadcast.

(* last[s] is the number of the last message delivered from s, or 0. `acks` *)
(* is the paper's ack_set: m came from `parent` and awaits `child`'s ACK.   *)
Blank == [last |-> [s \in Sources |-> 0], acks |-> {}]

Entry(parent, child, m) == [parent |-> parent, child |-> child, m |-> m]

\* As printed, the null parent is in nobody's set of correct processes.
Trusts(live, j) == j \in live \/ (j = Null /\ Variant = "paper")

\* Algorithm 2 abandons a message whose sender or source has crashed; Algorithm 3, only the sender.
Heeds(live, j, m) == Trusts(live, j) /\ (Reliable \/ m.src \in live)

Awaits(acks, parent, m) == \E e \in acks : e.parent = parent /\ e.m = m

\* What CheckAcks sends.
CheckAcks(i, live, acks, j, m) ==
    IF ~Awaits(acks, j, m) /\ {m.src, j} \subseteq live THEN Send("ACK", i, {j}, m) ELSE <<>>

\* Extends a handler's `result` with the loop of Broadcast.
ToAllNeighbors(i, live, m, result) ==
    LET targets == Neighborhood(i, Dim, live)
    IN  [result EXCEPT !.state.acks = @ \cup {Entry(Null, k, m) : k \in targets},
                       !.send = @ \o Send("TREE", i, targets, m)]

Idle(i) == [state |-> state[i], send |-> <<>>]

Waits(i) == Awaits(state[i].acks, Null, [src |-> i, seq |-> state[i].last[i]])

Broadcast(i) ==
    LET m == NextMessage(i)
    IN  /\ ~Waits(i)
        /\ Start(i, ToAllNeighbors(i, correct[i], m, [Idle(i) EXCEPT !.state.last[i] = m.seq]))
        /\ Accept(i, m, TRUE)

ReceiveTree(packet) ==
    LET i == packet.to
        j == packet.from
        m == packet.m
        live == correct[i]
        new == state[i].last[m.src] = 0 \/ m.seq = state[i].last[m.src] + 1
        noted == IF new THEN [Idle(i) EXCEPT !.state.last[m.src] = m.seq] ELSE Idle(i)
        targets == {k \in Neighborhood(i, Cluster(i, j) - 1, live) : Entry(j, k, m) \notin state[i].acks}
        acks == state[i].acks \cup {Entry(j, k, m) : k \in targets}
        forwarded == [noted EXCEPT !.state.acks = acks,
                                   !.send = Send("TREE", i, targets, m) \o CheckAcks(i, live, acks, j, m)]
    IN  /\ Arrive(packet, IF ~Heeds(live, j, m) THEN Idle(i)
                          ELSE IF Reliable /\ new /\ m.src \notin live THEN ToAllNeighbors(i, live, m, noted)
                          ELSE forwarded)
        /\ IF Heeds(live, j, m) THEN Accept(i, m, new) ELSE UNCHANGED record

\* The pseudocode takes exactly one entry to match. Here any one is cleared, if there is one.
ReceiveAck(packet) ==
    LET i == packet.to
        matches == {e \in state[i].acks : e.child = packet.from /\ e.m = packet.m}
        Clear(e) == [state |-> [state[i] EXCEPT !.acks = @ \ {e}],
                     send  |-> CheckAcks(i, correct[i], state[i].acks \ {e}, e.parent, e.m)]
    IN  /\ IF matches = {} THEN Arrive(packet, Idle(i)) ELSE \E e \in matches : Arrive(packet, Clear(e))
        /\ UNCHANGED record

\* The paper gives its loop over ack_set no order. Here it goes by message, then by parent.
LearnCrash(i, j) ==
    LET live == correct[i] \ {j}
        kept == {e \in state[i].acks : Heeds(live, e.parent, e.m)}
        lost == {e \in kept : e.child = j}
        next == FFNeighbor(i, Cluster(i, j), live)
        acks == (kept \ lost) \cup {Entry(e.parent, k, e.m) : e \in lost, k \in next}
        Resend(p, m) == Send("TREE", i, {k \in next : Entry(p, k, m) \notin kept}, m)
                            \o CheckAcks(i, live, acks, p, m)
        ResendAll(m) == ForEach({e.parent : e \in {f \in lost : f.m = m}}, LAMBDA p : Resend(p, m))
        mended == [state |-> [state[i] EXCEPT !.acks = acks], send |-> ForEachMessage(ResendAll)]
    IN  Notify(i, j, IF Reliable /\ j \in Sources /\ state[i].last[j] # 0
                     THEN ToAllNeighbors(i, live, [src |-> j, seq |-> state[i].last[j]], mended)
                     ELSE mended)

Init == SystemInit(Blank)

Next ==
    \/ \E i \in alive \cap Sources : Broadcast(i)
    \/ \E packet \in Arrivals(net) : IF packet.kind = "TREE" THEN ReceiveTree(packet) ELSE ReceiveAck(packet)
    \/ \E i \in alive : \E j \in correct[i] \cap crashed : LearnCrash(i, j)
    \/ \E i \in alive : Crash(i, Blank)

Spec == Init /\ [][Next]_system

Terminates == <>[][FALSE]_system

INSTANCE Properties WITH silent <- {},
                         waiting <- {s \in Sources : Waits(s)},
                         pending <- {i \in Ids : state[i].acks # {}}
=============================================================================
