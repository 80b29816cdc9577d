//! The clusters, and the spanning tree over them.

use std::collections::BTreeSet;
use std::iter;

use proptest::prelude::*;
use vcube_proto::*;

use crate::support::*;

fn members(n: u32, i: u32, s: u8) -> Vec<u32> {
    let members = cube(n).members(ProcessId(i), Cluster(s));
    members.map(|id| id.0).collect()
}

#[test]
fn clusters_have_the_papers_order() {
    assert_eq!(members(8, 0, 3), [4, 5, 6, 7]);
    assert_eq!(members(8, 5, 3), [1, 0, 3, 2]);
    assert_eq!(members(8, 3, 2), [1, 0]);
    assert_eq!(members(6, 3, 3), [5, 4]);
    assert_eq!(members(32_769, 32_767, 16), [32_768]);
}

#[test]
fn what_does_not_exist_has_no_members() {
    for (n, i, s) in [(8, 0, 0), (8, 0, 4), (8, 0, 255), (8, 8, 1), (5, 4, 1)] {
        assert!(members(n, i, s).is_empty());
    }
}

#[test]
fn sizes_are_bounded() {
    let max = Topology::MAX_SIZE;
    assert_eq!(Topology::new(0), Err(Error::Size(0)));
    assert_eq!(Topology::new(max + 1), Err(Error::Size(max + 1)));
    let dimensions = [1, 2, 3, 8, 9, 65_536, max].map(|n| cube(n).dimension());
    assert_eq!(dimensions, [0, 1, 2, 3, 4, 16, 24]);
}

#[test]
fn the_tree_resends_only_what_it_had_sent() {
    let sends = |tree: &mut SpanningTree| -> Vec<u32> {
        iter::from_fn(|| tree.poll_send()).map(|id| id.0).collect()
    };
    let mut tree = SpanningTree::new(cube(8), ProcessId(0), SendOrder::default()).unwrap();
    tree.handle_crash(ProcessId(4)).unwrap();
    assert_eq!(tree.handle_tree(ProcessId(4)), Ok(false));
    assert!(sends(&mut tree).is_empty());
    tree.start();
    assert_eq!(sends(&mut tree), [5, 2, 1]);
    for crashed in [6, 5, 5, 1] {
        tree.handle_crash(ProcessId(crashed)).unwrap();
    }
    assert_eq!(sends(&mut tree), [7]);
    assert!(tree.children().eq([ProcessId(2), ProcessId(7)]));
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn clusters_are_the_hypercubes_without_the_missing_ids(n in 1..5000u32, i: u32) {
        let (topology, i) = (cube(n), i % n);
        let mut others = 0;
        for s in topology.clusters() {
            let size = 1 << (s.0 - 1);
            let expected: Vec<_> = (0..size).map(|k| i ^ size ^ k).filter(|&j| j < n).collect();
            prop_assert_eq!(&members(n, i, s.0), &expected);
            for j in expected {
                prop_assert_eq!(topology.cluster_of(ProcessId(i), ProcessId(j)), Ok(s));
                others += 1;
            }
        }
        prop_assert_eq!(others, n - 1);
    }

    #[test]
    fn the_tree_reaches_each_live_process_once(n in 2..100u32, root: u32, crashed: Vec<u32>) {
        let root = ProcessId(root % n);
        let mut crashed: BTreeSet<_> = crashed.iter().map(|id| ProcessId(id % n)).collect();
        crashed.remove(&root);
        let (mut reached, mut pending) = (Vec::new(), vec![(None, root)]);
        while let Some((parent, id)) = pending.pop() {
            let mut tree = SpanningTree::new(cube(n), id, SendOrder::Ascending)?;
            crashed.iter().try_for_each(|&id| tree.handle_crash(id))?;
            match parent {
                None => tree.start(),
                Some(parent) => prop_assert!(tree.handle_tree(parent)?),
            }
            reached.push(id);
            pending.extend(iter::from_fn(|| tree.poll_send()).map(|child| (Some(id), child)));
        }
        reached.sort();
        prop_assert!(cube(n).processes().filter(|id| !crashed.contains(id)).eq(reached));
    }
}
