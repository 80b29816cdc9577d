------------------------------ MODULE Network ------------------------------
(* Channels that neither lose nor duplicate. A network maps lanes to       *)
(* non-empty queues of packets, and the head of any lane may arrive next.  *)
(* With FIFO channels a lane is a link. Otherwise only equal packets share *)
(* a lane, which makes the network a bag.                                  *)
EXTENDS Naturals, Sequences, TLC

CONSTANT Channels
ASSUME Channels \in {"unordered", "fifo"}

Lane(packet) == IF Channels = "fifo" THEN <<packet.from, packet.to>> ELSE packet

EmptyNetwork == [lane \in {} |-> <<>>]

Arrivals(net) == {Head(net[lane]) : lane \in DOMAIN net}

Put(net, packet) ==
    IF Lane(packet) \in DOMAIN net
    THEN [net EXCEPT ![Lane(packet)] = Append(@, packet)]
    ELSE net @@ (Lane(packet) :> <<packet>>)

RECURSIVE PutAll(_, _)
PutAll(net, packets) == IF packets = <<>> THEN net ELSE PutAll(Put(net, Head(packets)), Tail(packets))

\* The network once `packet`, one of its arrivals, has arrived.
Take(net, packet) ==
    IF Len(net[Lane(packet)]) > 1
    THEN [net EXCEPT ![Lane(packet)] = Tail(@)]
    ELSE [lane \in DOMAIN net \ {Lane(packet)} |-> net[lane]]

DropAllTo(net, gone) == [lane \in {l \in DOMAIN net : Head(net[l]).to \notin gone} |-> net[lane]]
=============================================================================
