//! `topology` and `tree` print the implementation's clusters. The model's are the reference.

use std::collections::BTreeSet;
use std::env::temp_dir;

use itertools::Itertools;
use serde_json::{Value, json};
use vcube_model::{Cluster, Id, Topology};

fn text(args: &str) -> String {
    crate::vcube(&temp_dir(), args, 0).0
}

fn field(args: &str, name: &str) -> Value {
    crate::json(&temp_dir(), args, 0)[name].take()
}

#[test]
fn topology_prints_the_clusters_of_the_model() {
    for n in [2, 4, 5, 13, 128] {
        let model = Topology::new(n).unwrap();
        let clusters = || model.dimension().and_below();
        let row = |i| clusters().map(|s| model.cluster(i, s)).collect_vec();
        let expected = json!(model.ids().map(row).collect_vec());
        assert_eq!(field(&format!("topology -n {n}"), "clusters"), expected);
    }
    let rows = "\n0: [1] [2]\n1: [0] [2]\n2: [] [0 1]\n";
    assert!(text("topology -n 3").ends_with(rows));
    let row = field("topology -n 65537 --processes 65536", "clusters");
    assert_eq!(row[0][16].as_array().unwrap().len(), 65536);
}

#[test]
fn tree_prints_the_trees_of_the_model() {
    for (n, source, crashed) in [
        (8, 0, &[4][..]),
        (9, 8, &[0, 5]),
        (4, 3, &[0, 1, 2]),
        (100, 77, &[1, 13, 64, 76, 99]),
    ] {
        let model = Topology::new(n).unwrap();
        let mut edges = BTreeSet::new();
        let mut unvisited: Vec<(Id, Cluster)> = vec![(Id(source), model.dimension())];
        while let Some((i, height)) = unvisited.pop() {
            for j in model.neighborhood(i, height, |j| !crashed.contains(&j.0)) {
                edges.insert((i, j));
                unvisited.push((j, model.cluster_of(j, i).below()));
            }
        }
        let crashed = crashed.iter().join(",");
        let args = format!("tree -n {n} --source {source} --crashed {crashed}");
        assert_eq!(field(&args, "edges"), json!(edges));
    }
}

#[test]
fn every_form_shows_the_papers_tree_without_4() {
    let drawn = "0\n├─ 1\n├─ 2\n│  └─ 3\n└─ 5\n   └─ 7\n      └─ 6\n\n\
        n=8, source 0, crashed 4: edges 6, depth 3, out-degree 3\n";
    assert_eq!(text("tree -n 8 --crashed 4"), drawn);

    let dot = text("tree -n 8 --crashed 4 --format dot");
    let arrows = dot.lines().filter(|line| line.contains("->"));
    let expected = "0 -> 1; 0 -> 2; 0 -> 5; 2 -> 3; 5 -> 7; 7 -> 6;";
    assert_eq!(arrows.map(str::trim).join(" "), expected);

    let svg = text("tree -n 8 --crashed 4 --format svg");
    let svg = roxmltree::Document::parse(&svg).unwrap();
    let count = |tag: &str| svg.descendants().filter(|e| e.has_tag_name(tag)).count();
    assert_eq!((count("circle"), count("polyline")), (7, 6));
}

#[test]
fn a_large_tree_spans_the_survivors() {
    let tree = crate::json(&temp_dir(), "tree -n 100000 --crashed 65536,1", 0);
    let edges = tree["edges"].as_array().unwrap();
    let children: BTreeSet<_> = edges.iter().map(|e| e[1].as_u64().unwrap()).collect();
    assert!(
        children
            .into_iter()
            .eq((2..100_000).filter(|&i| i != 65536))
    );
    assert_eq!(edges.len(), 99_997);
    assert!(tree["depth"].as_u64().unwrap() <= 17);
}

#[test]
fn bad_arguments_are_named() {
    for (args, cause) in [
        ("tree -n 1", "n is 1, but must be from 2"),
        ("tree -n 8 --source 8", "--source names process 8"),
        ("tree -n 8 --crashed 3,9", "--crashed names process 9"),
        ("tree -n 8 --crashed 0", "is among the crashed"),
        ("tree -n 2000 --format svg", "svg is drawn up to n=1024"),
        ("topology -n 4294967295", "must be from 2 to 16777216"),
        ("topology -n 20000", "pick rows with --processes"),
    ] {
        let (_, log) = crate::vcube(&temp_dir(), args, 2);
        assert!(log.contains(cause), "{args}: {log}");
    }
}
