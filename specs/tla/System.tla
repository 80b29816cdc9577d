------------------------------- MODULE System -------------------------------
(* What every protocol runs in: atomic handlers, crashes at any step, and a *)
(* perfect failure detector that tells each process at its own moment.      *)
(*                                                                          *)
(* A message is a record with a source `src` and a number `seq`, counted    *)
(* from 1. A packet is a record [kind, from, to, m].                        *)
EXTENDS VCube, Network, FiniteSets

CONSTANTS
    Crashes,        \* The most crashes in one run.
    Recoveries,     \* The most restarts in one run. Only Rejoin allows any.
    MayCrash,       \* The ids that may crash.
    Sources,        \* The ids that broadcast.
    Messages,       \* How many messages each source broadcasts.
    KeepDeliveries  \* Whether the record outlives a crash, as UniformAgreement needs.

ASSUME /\ {Crashes, Recoveries, Messages} \subseteq Nat
       /\ MayCrash \subseteq Ids /\ Sources \subseteq Ids
       /\ KeepDeliveries \in BOOLEAN

(* A restart is a new process. Incarnation k of id j is process j + k * N, *)
(* so the founders are Ids, and without restarts there is nobody else.     *)
Procs == 0 .. N * (Recoveries + 1) - 1
Proc(j, k) == j + k * N
Id(p) == p % N
Incarnation(p) == p \div N
SourceProcs == {p \in Procs : Id(p) \in Sources}

VARIABLES
    alive,     \* The processes that are running.
    crashed,   \* The processes that have crashed.
    correct,   \* correct[i]: the processes that i does not know to have crashed.
    state,     \* state[i]: the protocol's own variables at i.
    net,       \* The packets in flight.
    issued,    \* issued[s]: how many messages s has broadcast.
    received,  \* received[i][s]: the set of numbers that i has accepted from s.
    delivered  \* delivered[i][s]: the sequence of numbers that i has delivered from s.

\* The properties are judged on this record, which no handler reads.
record == <<received, delivered>>

system == <<alive, crashed, correct, state, net, issued, received, delivered>>

NoReceipts == [s \in SourceProcs |-> {}]
NoDeliveries == [s \in SourceProcs |-> <<>>]

\* `blank` is the protocol's state in a process that has done nothing.
SystemInit(blank) ==
    /\ alive = Ids
    /\ crashed = {}
    /\ correct = [i \in Procs |-> Procs]
    /\ state = [i \in Procs |-> blank]
    /\ net = EmptyNetwork
    /\ issued = [s \in SourceProcs |-> 0]
    /\ received = [i \in Procs |-> NoReceipts]
    /\ delivered = [i \in Procs |-> NoDeliveries]

-----------------------------------------------------------------------------
(* The steps. Each protocol joins the first three with its handlers, which *)
(* yield the process's next `state` and the sequence of packets to `send`. *)

MayRestart(started) == Cardinality(started \ Ids) < Recoveries

\* Packets to these are dropped: no incarnation of their id runs, or ever will.
Gone(up, down) == IF MayRestart(up \cup down) THEN {} ELSE {p \in down : \A q \in up : Id(q) # Id(p)}

Handle(i, result, before) ==
    /\ state' = [state EXCEPT ![i] = result.state]
    /\ net' = PutAll(before, SelectSeq(result.send, LAMBDA packet : packet.to \notin Gone(alive, crashed)))

NextMessage(s) == [src |-> s, seq |-> issued[s] + 1]

Start(s, result) ==
    /\ issued[s] < Messages
    /\ issued' = [issued EXCEPT ![s] = @ + 1]
    /\ Handle(s, result, net)
    /\ UNCHANGED <<alive, crashed, correct>>

Arrive(packet, result) ==
    /\ Handle(packet.to, result, Take(net, packet))
    /\ UNCHANGED <<alive, crashed, correct, issued>>

Notify(i, j, result) ==
    /\ correct' = [correct EXCEPT ![i] = @ \ {j}]
    /\ Handle(i, result, net)
    /\ UNCHANGED <<alive, crashed, issued, record>>

Crash(i, blank) ==
    /\ Id(i) \in MayCrash /\ Cardinality(crashed) < Crashes
    /\ alive' = alive \ {i}
    /\ crashed' = crashed \cup {i}
    /\ correct' = [correct EXCEPT ![i] = Procs]
    /\ state' = [state EXCEPT ![i] = blank]
    /\ net' = DropAllTo(net, Gone(alive', crashed'))
    /\ received' = [received EXCEPT ![i] = NoReceipts]
    /\ delivered' = IF KeepDeliveries THEN delivered ELSE [delivered EXCEPT ![i] = NoDeliveries]
    /\ UNCHANGED issued

\* Records that i accepts m, and whether it delivers it too.
Accept(i, m, deliver) ==
    /\ received' = [received EXCEPT ![i][m.src] = @ \cup {m.seq}]
    /\ delivered' = IF deliver THEN [delivered EXCEPT ![i][m.src] = Append(@, m.seq)] ELSE delivered

-----------------------------------------------------------------------------
(* For writing handlers. The order of sends matters only on FIFO channels. *)

RECURSIVE Ascending(_)
Ascending(numbers) ==
    IF numbers = {} THEN <<>>
    ELSE LET least == CHOOSE x \in numbers : \A y \in numbers : x <= y
         IN  <<least>> \o Ascending(numbers \ {least})

RECURSIVE Flatten(_)
Flatten(lists) == IF lists = <<>> THEN <<>> ELSE Head(lists) \o Flatten(Tail(lists))

\* The sends of Body(x) for each x of a set of numbers, in ascending order.
ForEach(numbers, Body(_)) ==
    LET order == Ascending(numbers) IN Flatten([k \in 1 .. Len(order) |-> Body(order[k])])

\* The sends of Body(m) for every message of the instance, by source and then by number.
ForEachMessage(Body(_)) ==
    ForEach(Sources, LAMBDA s : ForEach(1 .. Messages, LAMBDA k : Body([src |-> s, seq |-> k])))

Send(kind, i, targets, m) ==
    ForEach(targets, LAMBDA j : <<[kind |-> kind, from |-> i, to |-> j, m |-> m]>>)
=============================================================================
