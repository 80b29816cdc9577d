------------------------------- MODULE Rejoin -------------------------------
(* The repaired broadcasts, where a crashed id may restart with no memory.  *)
(*                                                                          *)
(* Every message carries a `roster`: for each id, the latest incarnation    *)
(* that its source had heard of. It travels among exactly those N processes *)
(* by the rules of Slot, unchanged. A newcomer gets onto the rosters by     *)
(* announcing itself in its message 0, which nobody delivers or relays. Its *)
(* join is complete when that broadcast is.                                 *)
EXTENDS Slot

CONSTANT Protocol
ASSUME Protocol \in {"best-effort", "reliable"}

VARIABLES
    heard,    \* heard[i][j]: the latest incarnation of id j that i has heard of.
    entitled  \* entitled[i]: the messages owed to newcomer i. No handler reads it.

vars == <<system, heard, entitled>>

\* Every incarnation is a source of its own, if only of its announcement.
Blank == [s \in Procs |-> EmptySlot]

Founding == [j \in Ids |-> 0]

\* The latest incarnation of id j that has started.
Latest(j) == Cardinality({p \in alive \cup crashed : Id(p) = j}) - 1

(* A view is a pair of `correct` and `heard`. The failure detector keeps it *)
(* as a counter for each id: twice the incarnation, plus 1 if it crashed.   *)
View(i) == [correct |-> correct[i], heard |-> heard[i]]
Counter(i, j) == 2 * heard[i][j] + (IF Proc(j, heard[i][j]) \in correct[i] THEN 0 ELSE 1)
TrueCounter(j) == 2 * Latest(j) + (IF Proc(j, Latest(j)) \in alive THEN 0 ELSE 1)

\* To hear of an incarnation is to know that all earlier ones crashed.
Raise(i, j, counter) ==
    IF counter <= Counter(i, j) THEN View(i)
    ELSE [correct |-> {p \in correct[i] : Id(p) # j \/ counter <= 2 * Incarnation(p)},
          heard   |-> [heard[i] EXCEPT ![j] = counter \div 2]]

Adopt(i, view) ==
    /\ correct' = [correct EXCEPT ![i] = view.correct]
    /\ heard' = [heard EXCEPT ![i] = view.heard]

-----------------------------------------------------------------------------
(* Between processes and the ids that Slot works with. *)

OnRoster(m, j) == Proc(j, m.roster[j])

Live(view, m) == {j \in Ids : OnRoster(m, j) \in view.correct}

Relay(view, m) == Protocol = "reliable" /\ m.seq > 0 /\ m.src \notin view.correct

\* An ACK only names its message.
Addressed(packet) ==
    LET m == packet.m
    IN  [packet EXCEPT !.from = OnRoster(m, @), !.to = OnRoster(m, @),
                       !.m = IF packet.kind = "ACK" THEN [src |-> m.src, seq |-> m.seq] ELSE m]

Address(packets) == [k \in 1 .. Len(packets) |-> Addressed(packets[k])]

\* Extends a handler's result `sofar` with that of a rule for the slot of s.
InSlot(sofar, s, result) ==
    [state |-> [sofar.state EXCEPT ![s] = result.slot], send |-> sofar.send \o Address(result.send)]

Idle(slots) == [state |-> slots, send |-> <<>>]

\* What i does when its view becomes `view`. Sources are taken by id, then by incarnation.
Mended(i, view) ==
    LET Mend(s) == LET slot == state[i][s]
                   IN  IF Holds(slot) THEN OnCrash(Id(i), Live(view, slot.m), Relay(view, slot.m), slot)
                       ELSE Keep(slot)
        Sends(j) == ForEach(0 .. Recoveries, LAMBDA k : Mend(Proc(j, k)).send)
    IN  IF view = View(i) THEN Idle(state[i])
        ELSE [state |-> [s \in Procs |-> Mend(s).slot], send |-> Address(ForEach(Ids, Sends))]

Waits(i) == state[i][i].awaited # {}

Newcomers == alive \ Ids

Announced(i) == Holds(state[i][i])

Joined(i) == Announced(i) /\ (state[i][i].m.seq > 0 \/ ~Waits(i))

-----------------------------------------------------------------------------
Own(i, seq) == [src |-> i, seq |-> seq, roster |-> heard[i]]

Begin(i, m) == InSlot(Idle(state[i]), i, OnBroadcast(Id(i), Live(View(i), m), state[i][i], m))

Announce(i) ==
    /\ ~Announced(i)
    /\ Handle(i, Begin(i, Own(i, 0)), net)
    /\ UNCHANGED <<alive, crashed, correct, issued, record, heard, entitled>>

Broadcast(i) ==
    LET m == Own(i, issued[i] + 1)
    IN  /\ (i \in Ids \/ Announced(i)) /\ ~Waits(i)
        /\ Start(i, Begin(i, m))
        /\ Accept(i, m, TRUE)
        /\ entitled' = [p \in Procs |-> IF p \in Newcomers /\ Joined(p)
                                        THEN entitled[p] \cup {NextMessage(i)} ELSE entitled[p]]
        /\ UNCHANGED heard

\* An announcement is first of all a notice of its source's restart.
Receive(packet) ==
    LET i == packet.to
        j == Id(packet.from)
        m == packet.m
        tree == packet.kind = "TREE"
        view == IF tree /\ m.seq = 0 THEN Raise(i, Id(m.src), 2 * Incarnation(m.src)) ELSE View(i)
        mended == Mended(i, view)
        slot == mended.state[m.src]
        result == IF tree THEN OnTree(Id(i), Live(view, m), Relay(view, m), slot, j, m)
                  ELSE OnAck(Id(i), slot, j, m)
    IN  /\ Handle(i, InSlot(mended, m.src, result), Take(net, packet))
        /\ Adopt(i, view)
        /\ IF tree /\ m.seq > 0 THEN Accept(i, m, IsNew(slot, m)) ELSE UNCHANGED record
        /\ UNCHANGED <<alive, crashed, issued, entitled>>

\* A packet for an earlier incarnation reaches the running one, which ignores it.
Discard(packet) ==
    /\ \E i \in alive : Id(i) = Id(packet.to)
    /\ net' = Take(net, packet)
    /\ UNCHANGED <<alive, crashed, correct, state, issued, record, heard, entitled>>

\* A notice of a crash or of a restart. It may skip earlier ones.
Learn(i, j, counter) ==
    /\ Handle(i, Mended(i, Raise(i, j, counter)), net)
    /\ Adopt(i, Raise(i, j, counter))
    /\ UNCHANGED <<alive, crashed, issued, record, entitled>>

Stop(i) ==
    /\ Crash(i, Blank)
    /\ heard' = [heard EXCEPT ![i] = Founding]
    /\ entitled' = [entitled EXCEPT ![i] = {}]

\* A newcomer knows the latest incarnation of every id, but not whether that one has crashed.
Restart(j) ==
    LET i == Proc(j, Latest(j) + 1)
        latest == [k \in Ids |-> IF k = j THEN Incarnation(i) ELSE Latest(k)]
    IN  /\ Proc(j, Latest(j)) \in crashed
        /\ MayRestart(alive \cup crashed)
        /\ alive' = alive \cup {i}
        /\ Adopt(i, [correct |-> {p \in Procs : Incarnation(p) >= latest[Id(p)]}, heard |-> latest])
        /\ net' = DropAllTo(net, Gone(alive', crashed))
        /\ UNCHANGED <<crashed, state, issued, record, entitled>>

Init ==
    /\ SystemInit(Blank)
    /\ heard = [i \in Procs |-> Founding]
    /\ entitled = [i \in Procs |-> {}]

Next ==
    \/ \E i \in alive \cap SourceProcs : Broadcast(i)
    \/ \E i \in Newcomers : Announce(i)
    \/ \E packet \in Arrivals(net) : IF packet.to \in alive THEN Receive(packet) ELSE Discard(packet)
    \/ \E i \in alive, j \in Ids : \E counter \in Counter(i, j) + 1 .. TrueCounter(j) : Learn(i, j, counter)
    \/ \E i \in alive : Stop(i)
    \/ \E j \in Ids : Restart(j)

Spec == Init /\ [][Next]_vars

Terminates == <>[][FALSE]_vars

-----------------------------------------------------------------------------
INSTANCE Properties WITH silent <- {i \in Newcomers : ~Announced(i)},
                         waiting <- {i \in alive : Waits(i)},
                         pending <- {i \in alive : \E s \in Procs : Busy(state[i][s])}

(* A newcomer is owed every message that starts after its join completes:  *)
(* if the source lives or, when reliable, if any live process delivered it. *)
RejoinDelivery ==
    AtRest => \A i \in Newcomers : \A m \in entitled[i] :
        (m.src \in alive \/ (Protocol = "reliable" /\ \E j \in alive : m.seq \in Has(j, m.src)))
            => m.seq \in Has(i, m.src)

\* From its first delivery from a source, a newcomer has no gap and no duplicate.
RejoinOrder ==
    \A i \in Procs \ Ids, s \in SourceProcs :
        \A k \in 2 .. Len(delivered[i][s]) : delivered[i][s][k] = delivered[i][s][k - 1] + 1

\* A newcomer's own messages complete, and reach every live founder as its own.
RejoinBroadcast ==
    AtRest => \A s \in Newcomers \cap SourceProcs :
        /\ Joined(s) => ~Waits(s)
        /\ \A i \in Survivors \cup {s} : 1 .. issued[s] \subseteq Has(i, s)

JoinCompletion == AtRest => \A i \in Newcomers : Joined(i)
=============================================================================
