-------------------------------- MODULE Slot --------------------------------
(* The rules of the repaired broadcasts, for one source at one process. The *)
(* tree and the packets are the paper's; the bookkeeping is per cluster.    *)
(*                                                                          *)
(* The rules know only ids: i is the process's own, `live` are those that   *)
(* it does not know to have crashed, and `relay` tells it to stand in for a *)
(* crashed source. Each yields the next `slot` and the packets to `send`.   *)
EXTENDS System

EmptySlot ==
    [m       |-> [seq |-> -1],  \* The latest message. This one is older than any.
     top     |-> 0,             \* m has been sent to clusters 1 to top.
     awaited |-> {},            \* The children whose ACK is missing, at most one a cluster.
     owed    |-> {}]            \* The parents that are owed an ACK.

Holds(slot) == slot # EmptySlot

IsNew(slot, m) == m.seq > slot.m.seq

Busy(slot) == slot.awaited # {} \/ slot.owed # {}

Keep(slot) == [slot |-> slot, send |-> <<>>]

\* A newer message shows that the older one is complete, so its parents get their ACKs.
Replace(i, slot, m) == [slot |-> [EmptySlot EXCEPT !.m = m], send |-> Send("ACK", i, slot.owed, slot.m)]

Await(i, children, result) ==
    [result EXCEPT !.slot.awaited = @ \cup children, !.send = @ \o Send("TREE", i, children, result.slot.m)]

\* Sends to those of clusters 1 to h that have not had the message. An empty cluster is covered.
Cover(i, live, h, result) ==
    IF h <= result.slot.top THEN result
    ELSE Await(i, UNION {FFNeighbor(i, s, live) : s \in result.slot.top + 1 .. h},
               [result EXCEPT !.slot.top = h])

\* Parent j gets its ACK once no cluster below j's own is awaited, even if j is known to have crashed.
Settle(i, result) ==
    LET due == {j \in result.slot.owed : \A k \in result.slot.awaited : Cluster(i, k) >= Cluster(i, j)}
    IN  [result EXCEPT !.slot.owed = @ \ due, !.send = @ \o Send("ACK", i, due, result.slot.m)]

-----------------------------------------------------------------------------
OnBroadcast(i, live, slot, m) == Cover(i, live, Dim, Replace(i, slot, m))

OnTree(i, live, relay, slot, j, m) ==
    IF m.seq < slot.m.seq THEN [slot |-> slot, send |-> Send("ACK", i, {j}, m)]
    ELSE LET current == IF IsNew(slot, m) THEN Replace(i, slot, m) ELSE Keep(slot)
             height == IF relay THEN Dim ELSE Cluster(i, j) - 1
         IN  Settle(i, Cover(i, live, height, [current EXCEPT !.slot.owed = @ \cup {j}]))

OnAck(i, slot, j, m) ==
    IF m.seq = slot.m.seq /\ j \in slot.awaited
    THEN Settle(i, Keep([slot EXCEPT !.awaited = @ \ {j}]))
    ELSE Keep(slot)

\* For a slot that holds a message, when `live` has shrunk.
OnCrash(i, live, relay, slot) ==
    LET lost == slot.awaited \ live
        resent == Await(i, UNION {FFNeighbor(i, Cluster(i, j), live) : j \in lost},
                        Keep([slot EXCEPT !.awaited = @ \ lost]))
    IN  Settle(i, IF relay THEN Cover(i, live, Dim, resent) ELSE resent)
=============================================================================
