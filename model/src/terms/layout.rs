//! Maelstrom's topologies.

use super::{Id, named};

named! {
    /// Which neighbours Maelstrom suggests to each node. A node may still send to any other.
    #[derive(Default)]
    Layout as "topology" {
        /// A square, filled row by row.
        #[default]
        Grid = "grid",
        /// A row.
        Line = "line",
        /// Everyone.
        Total = "total",
        /// Another name for `tree2`.
        Tree = "tree",
        /// A tree with two children to a node.
        Tree2 = "tree2",
        /// With three.
        Tree3 = "tree3",
        /// With four.
        Tree4 = "tree4",
    }
}

impl Layout {
    /// The neighbours of `node` among `n`, in Maelstrom's order.
    pub fn neighbours(self, n: u32, Id(node): Id) -> Vec<Id> {
        let tree = |width: u32| {
            let parent = node.checked_sub(1).map(|place| place / width);
            (parent
                .into_iter()
                .chain((1..=width).map(|k| node * width + k)))
            .collect()
        };
        let near: Vec<u32> = match self {
            Self::Grid => {
                let side = n.saturating_sub(1).isqrt() + 1;
                let (below, above) = (Some(node + side), node.checked_sub(side));
                let right = (node % side + 1 < side).then_some(node + 1);
                let left = node.checked_sub(1).filter(|_| node % side > 0);
                [below, above, right, left].into_iter().flatten().collect()
            }
            Self::Line => node.checked_sub(1).into_iter().chain([node + 1]).collect(),
            Self::Total => (0..n).filter(|&other| other != node).collect(),
            Self::Tree | Self::Tree2 => tree(2),
            Self::Tree3 => tree(3),
            Self::Tree4 => tree(4),
        };
        near.into_iter().filter(|&id| id < n).map(Id).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::Layout::*;
    use super::*;

    fn table(topology: Layout, n: u32) -> String {
        let row = |node| {
            let near = topology.neighbours(n, Id(node));
            near.iter().map(Id::to_string).collect::<String>()
        };
        (0..n).map(row).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn each_topology_has_its_shape() {
        assert_eq!(table(Grid, 3), "21 0 0");
        assert_eq!(table(Grid, 4), "21 30 03 12");
        assert_eq!(table(Grid, 5), "31 420 1 04 13");
        assert_eq!(table(Line, 4), "1 02 13 2");
        assert_eq!(table(Total, 3), "12 02 01");
        assert_eq!(table(Tree, 6), "12 034 05 1 1 2");
        assert_eq!(table(Tree2, 6), table(Tree, 6));
        assert_eq!(table(Tree3, 6), "123 045 0 0 1 1");
        assert_eq!(table(Tree4, 6), "1234 05 0 0 0 1");
    }

    #[test]
    fn every_link_goes_both_ways() {
        for &topology in Layout::ALL {
            for (n, node) in (2..=30).flat_map(|n| (0..n).map(move |node| (n, Id(node)))) {
                let near = topology.neighbours(n, node);
                assert!(!near.is_empty());
                assert!(
                    near.iter()
                        .all(|&it| topology.neighbours(n, it).contains(&node))
                );
            }
        }
    }
}
