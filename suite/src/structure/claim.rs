//! Each structural claim, as a quantity and a bound on it.

use std::fmt::{self, Display, Formatter};

use super::graph::{Graph, Tree};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Claim {
    Spanning,
    EdgeCount,
    Depth,
    OutDegree,
    TopologyEdges,
    TopologyLinks,
    Diameter,
    UnroundedEdges,
    UnroundedDiameter,
    RegularTopology,
    RegularTree,
}

/// What a claim is judged on.
#[derive(Clone, Copy)]
pub(super) enum Subject<'a> {
    Graph(&'a Graph),
    Tree(&'a Tree),
}

#[derive(Clone, Copy)]
pub(super) enum Bound {
    AtMost(f64),
    Exactly(u32),
}

impl Bound {
    pub fn admits(self, value: u32) -> bool {
        match self {
            Self::AtMost(most) => f64::from(value) <= most,
            Self::Exactly(exact) => value == exact,
        }
    }
}

impl Display for Bound {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::AtMost(most) => write!(f, "at most {}", (most * 100.0).round() / 100.0),
            Self::Exactly(exact) => write!(f, "exactly {exact}"),
        }
    }
}

impl Claim {
    /// What `default` stands for: the claims that are made for every n.
    pub const DEFAULT: [Self; 7] = [
        Self::Spanning,
        Self::EdgeCount,
        Self::Depth,
        Self::OutDegree,
        Self::TopologyEdges,
        Self::TopologyLinks,
        Self::Diameter,
    ];

    /// The stricter readings of the paper's words, which are checked only on request.
    pub const STRICT: [Self; 4] = [
        Self::UnroundedEdges,
        Self::UnroundedDiameter,
        Self::RegularTopology,
        Self::RegularTree,
    ];

    /// The quantity and its bound, if the claim speaks of `subject`.
    pub(super) fn measure(self, n: u32, subject: Subject) -> Option<(u32, Bound)> {
        use Bound::{AtMost, Exactly};
        let log = n.next_power_of_two().ilog2();
        // Exact for a power of two. For any other n it is irrational, so no rounding tips a bound.
        let unrounded = || match n.is_power_of_two() {
            true => f64::from(log),
            false => f64::from(n).log2(),
        };
        Some(match subject {
            Subject::Tree(tree) => match self {
                Self::Spanning => {
                    let missed = tree.live.without(tree.reached);
                    let dead = tree.reached.without(tree.live);
                    (missed.len() + dead.len(), Exactly(0))
                }
                Self::EdgeCount => (tree.edges, Exactly(tree.live.len() - 1)),
                Self::Depth => (tree.depth, AtMost(log.into())),
                Self::OutDegree => (tree.out_degree, AtMost(log.into())),
                Self::RegularTree if tree.live.len() == n => {
                    let (least, most) = tree.degrees;
                    (if least == log { most } else { least }, Exactly(log))
                }
                _ => return None,
            },
            Subject::Graph(graph) => match self {
                Self::TopologyEdges => (graph.degrees().sum(), AtMost((n * log).into())),
                Self::TopologyLinks => (graph.links(), AtMost(f64::from(n) * unrounded())),
                Self::Diameter => (graph.diameter(), AtMost(log.into())),
                Self::UnroundedEdges => (graph.degrees().sum(), AtMost(f64::from(n) * unrounded())),
                Self::UnroundedDiameter => (graph.diameter(), AtMost(unrounded())),
                Self::RegularTopology if graph.live.len() == n => {
                    let odd = graph.degrees().find(|&degree| degree != log);
                    (odd.unwrap_or(log), Exactly(log))
                }
                _ => return None,
            },
        })
    }

    /// What [`measure`](Self::measure) counts.
    pub(super) fn quantity(self) -> &'static str {
        match self {
            Self::Spanning => "the number of live processes missed and crashed ones included",
            Self::EdgeCount => "the tree's number of edges",
            Self::Depth => "the tree's depth",
            Self::OutDegree => "a process's number of children",
            Self::TopologyEdges | Self::UnroundedEdges => "the number of directed edges",
            Self::TopologyLinks => "the number of linked pairs",
            Self::Diameter | Self::UnroundedDiameter => "the diameter",
            Self::RegularTopology => "a process's number of neighbours",
            Self::RegularTree => "a process's degree in the tree",
        }
    }
}

impl Display for Claim {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Spanning => "spanning",
            Self::EdgeCount => "edge-count",
            Self::Depth => "depth",
            Self::OutDegree => "out-degree",
            Self::TopologyEdges => "topology-edges",
            Self::TopologyLinks => "topology-links",
            Self::Diameter => "diameter",
            Self::UnroundedEdges => "unrounded-edges",
            Self::UnroundedDiameter => "unrounded-diameter",
            Self::RegularTopology => "regular-topology",
            Self::RegularTree => "regular-tree",
        })
    }
}
