------------------------------- MODULE VCube -------------------------------
(* The topology of "Distributed and Autonomic Minimum Spanning Trees"      *)
(* (Rodrigues, Duarte, Arantes), under the paper's names.                  *)
EXTENDS Integers, Sequences

CONSTANT N  \* The number of processes. It need not be a power of two.
ASSUME N \in Nat /\ N >= 2

Ids == 0 .. N - 1

\* The number of clusters of each process: log2 N, rounded up.
Dim == CHOOSE d \in 1 .. N : 2^(d - 1) < N /\ N <= 2^d

\* i xor 2^(s-1)
Flip(i, s) == IF (i \div 2^(s - 1)) % 2 = 0 THEN i + 2^(s - 1) ELSE i - 2^(s - 1)

\* C(i,s) in a full cube: j = Flip(i,s), followed by C(j,1) to C(j,s-1).
RECURSIVE FullCluster(_, _), FullClusters(_, _)
FullCluster(i, s) == <<Flip(i, s)>> \o FullClusters(Flip(i, s), s - 1)
FullClusters(j, h) == IF h = 0 THEN <<>> ELSE FullClusters(j, h - 1) \o FullCluster(j, h)

\* C[i][s] is cluster s of process i, without the ids that do not exist.
C == [i \in Ids |-> [s \in 1 .. Dim |-> SelectSeq(FullCluster(i, s), LAMBDA j : j < N)]]

\* cluster_i(j): which cluster of i holds j.
Cluster(i, j) == CHOOSE s \in 1 .. Dim : i \div 2^s = j \div 2^s /\ i \div 2^(s - 1) # j \div 2^(s - 1)

\* FF_neighbor_i(s): the first member of C(i,s) in `live`, as a set that is empty if there is none.
FFNeighbor(i, s, live) ==
    LET members == SelectSeq(C[i][s], LAMBDA j : j \in live)
    IN  IF members = <<>> THEN {} ELSE {Head(members)}

\* neighborhood_i(h)
Neighborhood(i, h, live) == UNION {FFNeighbor(i, s, live) : s \in 1 .. h}
=============================================================================
