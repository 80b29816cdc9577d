----------------------------- MODULE Properties -----------------------------
(* The claims, each an invariant. A claim that something will happen reads  *)
(* "at rest, it has happened", which is enough because every run is finite. *)
(*                                                                          *)
(* They speak of the founders, who without restarts are everybody. Rejoin   *)
(* adds what is promised to and of a restarted process.                     *)
EXTENDS Integers, Sequences

CONSTANTS Ids, Procs, SourceProcs, Messages, KeepDeliveries
VARIABLES alive, crashed, correct, net, issued, received, delivered,  \* As in System.
          silent,   \* The newcomers that have yet to announce themselves.
          waiting,  \* The processes that await an ACK of their own latest message.
          pending   \* The processes that await or owe any ACK.

Survivors == alive \cap Ids

Has(i, s) == {delivered[i][s][k] : k \in DOMAIN delivered[i][s]}

(* Nothing more has to happen. A crash or restart never has to, nor does   *)
(* the arrival of a packet whose sender crashed: that is how some get lost. *)
AtRest ==
    /\ \A lane \in DOMAIN net : Head(net[lane]).from \in crashed \/ Head(net[lane]).to \in crashed
    /\ \A i \in alive : correct[i] \cap crashed = {}
    /\ \A s \in alive \cap SourceProcs : issued[s] = Messages \/ s \in waiting
    /\ silent = {}

Lemma1 == AtRest => \A s \in Survivors \cap SourceProcs, i \in Survivors : 1 .. issued[s] \subseteq received[i][s]

Validity == AtRest => \A s \in Survivors \cap SourceProcs, i \in Survivors : 1 .. issued[s] \subseteq Has(i, s)

NoCreation == \A i \in Procs, s \in SourceProcs : received[i][s] \cup Has(i, s) \subseteq 1 .. issued[s]

NoDuplication ==
    \A i \in Procs, s \in SourceProcs :
        \A a, b \in DOMAIN delivered[i][s] : delivered[i][s][a] = delivered[i][s][b] => a = b

\* Each delivery follows that of the message before it.
FifoOrder ==
    \A i \in Ids, s \in SourceProcs :
        LET log == delivered[i][s]
        IN  \A b \in DOMAIN log : log[b] = 1 \/ \E a \in 1 .. b - 1 : log[a] = log[b] - 1

Completion == AtRest => Survivors \cap waiting = {}

NoLeak == AtRest => alive \cap pending = {}

AgreeWith(witnesses) == \A s \in SourceProcs, i \in Survivors, j \in witnesses : Has(j, s) \subseteq Has(i, s)

Agreement == AtRest => AgreeWith(alive)

\* False without KeepDeliveries, so that it cannot pass for want of evidence.
UniformAgreement == KeepDeliveries /\ (AtRest => AgreeWith(Procs))
=============================================================================
