//! What the diagrams show.

use std::collections::BTreeSet;

use itertools::Itertools;
use roxmltree::Document;
use serde_json::{Value, json};

use crate::support::{Folder, assert_has, json_file, saved};

fn draw(trace: &Value, options: &[&str]) -> String {
    let folder = Folder::new();
    let ran = folder.replay(trace, &[&["--svg", "out.svg"], options].concat());
    assert!(ran.code <= 1, "{ran:?}");
    folder.read("out.svg")
}

fn texts(svg: &str) -> Vec<String> {
    let document = Document::parse(svg).unwrap();
    let texts = document
        .descendants()
        .filter(|node| node.has_tag_name("text"));
    texts
        .filter_map(|node| Some(node.text()?.to_owned()))
        .collect()
}

#[track_caller]
fn assert_shows(svg: &str, wanted: &[&str]) {
    let texts = texts(svg);
    for text in wanted {
        assert!(texts.iter().any(|t| t == text), "no `{text}` in {texts:?}");
    }
}

/// How many shapes of `class` the picture has, its key's sample included.
fn count(svg: &str, class: &str) -> usize {
    svg.matches(&format!("class=\"{class}\"")).count()
}

#[test]
fn finding_3_shows_its_three_stuck_edges_and_its_double_entry() {
    let mut trace = json_file(saved("finding-3"));
    let svg = draw(&trace, &[]);
    assert_eq!(
        texts(&svg).iter().filter(|text| *text == "stuck").count(),
        3
    );
    assert_eq!(count(&svg, "awaited"), 3 + 1);
    assert_eq!(count(&svg, "repeat"), 1 + 1, "only 4 has two parents");
    assert_shows(
        &svg,
        &["This state violates completion, no-leak.", "?×7", "(TREE)"],
    );

    trace["violates"] = Value::Null;
    trace["steps"].as_array_mut().unwrap().truncate(17);
    let svg = draw(&trace, &[]);
    assert_shows(&svg, &["waits ×2", "had it already"]);
    assert!(!svg.contains("stuck"));
}

#[test]
fn a_restart_shows_its_incarnation_its_join_and_packets_for_its_old_self() {
    let instance = json!({"protocol": "reliable", "n": 3, "recoveries": 1});
    let steps = ["2 crashes", "2 restarts", "0 broadcasts", "2#1 announces"];
    let trace = json!({"version": 1, "instance": instance, "steps": steps});
    let svg = draw(&trace, &[]);
    assert_shows(
        &svg,
        &["2#1", "Announcement of 2#1", "Tree of 0:1", "TREE to old 2"],
    );
    let joined = draw(&trace, &["--finish"]);
    assert_shows(&joined, &["has now joined", "ignores it"]);
    // The ring goes from the process in both trees and from their key. The lifeline keeps its dashed part.
    assert_eq!(count(&svg, "joining"), count(&joined, "joining") + 2 + 1);
}

#[test]
fn a_reboot_shows_what_it_loses_and_what_it_keeps() {
    let svg = draw(&json_file(saved("reboot")), &[]);
    assert_shows(&svg, &["reboots", "lost with its session"]);
    let words = texts(&svg).join(" ");
    assert_has(&words, "is lost to the reboot of 1");
    assert_has(&words, "still has 0:1");
}

#[test]
fn a_vacant_id_is_not_drawn_as_crashed_or_suspected() {
    let instance = json!({"protocol": "best-effort", "n": 3, "joins": 1, "retirements": 1});
    let ending = |steps: &[&str]| {
        draw(
            &json!({"version": 3, "instance": instance, "steps": steps}),
            &[],
        )
    };
    let svg = ending(&["0 broadcasts"]);
    assert_shows(&svg, &["vacant"]);
    assert_eq!((count(&svg, "crashed"), count(&svg, "news")), (0, 0));
    let svg = ending(&["0 broadcasts", "2 joins", "1 retires 0"]);
    assert_shows(&svg, &["is added", "retired"]);
    assert_has(&texts(&svg).join(" "), "is lost, as 0 is retired");
    assert_eq!(count(&svg, "void"), 0);
}

#[test]
fn the_detector_shows_who_is_behind_and_who_learns_in_each_round() {
    let instance = json!({"protocol": "detector", "n": 4});
    let trace =
        json!({"version": 1, "instance": instance, "steps": ["3 crashes", "everyone tests"]});
    let svg = draw(&trace, &[]);
    assert_shows(&svg, &["6 tests; 1, 2 learn that 3 crashed", "?×2"]);
    assert_eq!(count(&svg, "stale"), 1 + 1);
    assert_eq!(count(&draw(&trace, &["--finish"]), "stale"), 1);
}

#[test]
fn a_lost_packet_is_named_in_both_pictures_with_a_mark_for_its_cause() {
    let instance = json!({"protocol": "best-effort", "n": 4, "cuts": 1});
    let ending = |steps: &[&str]| {
        let steps = [&["0 broadcasts"], steps].concat();
        draw(
            &json!({"version": 2, "instance": instance, "steps": steps}),
            &[],
        )
    };
    let has = |svg: &str, text: &str| texts(svg).iter().filter(|it| *it == text).count();
    let cut = ending(&["1 is cut off from 0"]);
    assert_shows(
        &cut,
        &[
            "TREE 0:1 from 0 to 1 is lost to the cut",
            "TREE 0:1 lost",
            "TREE 0:1",
        ],
    );
    assert_eq!((has(&cut, "lost to a cut"), count(&cut, "cross")), (2, 0));
    let crash = ending(&["1 crashes"]);
    assert_shows(
        &crash,
        &[
            "TREE 0:1 from 0 to 1 is lost to the crash of 1",
            "TREE 0:1 lost",
        ],
    );
    assert_eq!(
        (has(&crash, "lost to a crash"), count(&crash, "slash")),
        (2, 0)
    );

    // What is on its way to the end that has not noticed yet can still arrive.
    let half = ending(&["0 is cut off from 1"]);
    assert!(!texts(&half).join(" ").contains("lost to"));
    let whole = ending(&["0 is cut off from 1", "1 loses 0"]);
    assert_shows(&whole, &["TREE 0:1 from 0 to 1 is lost to the cut"]);
}

#[test]
fn a_note_stays_text() {
    let note = "</text><script>alert(1)</script> & \"é\" \u{7}";
    let mut trace = json_file(saved("finding-1"));
    trace["note"] = json!(note);
    let svg = draw(&trace, &[]);
    assert!(!svg.contains("<script"));
    assert_has(
        &texts(&svg).join("\n"),
        "</text><script>alert(1)</script> & \"é\"",
    );
}

#[test]
fn every_process_has_a_place_of_its_own_for_any_size_and_source() {
    for (n, source) in [
        (2, 1),
        (3, 2),
        (7, 6),
        (9, 8),
        (11, 5),
        (16, 13),
        (33, 32),
        (128, 77),
    ] {
        let instance = json!({"protocol": "tree", "n": n, "sources": [source]});
        let svg = draw(
            &json!({"version": 1, "instance": instance, "steps": []}),
            &["--finish"],
        );
        let document = Document::parse(&svg).unwrap();
        let processes = document
            .descendants()
            .filter(|node| node.attribute("r") == Some("16"));
        let number =
            |node: roxmltree::Node, name| node.attribute(name).unwrap().parse::<f64>().unwrap();
        let places: Vec<_> = processes
            .map(|node| (number(node, "cx"), number(node, "cy")))
            .collect();
        assert_eq!(places.len(), n);
        for (a, b) in places.iter().tuple_combinations() {
            assert!((a.0 - b.0).hypot(a.1 - b.1) > 60.0, "n={n}: {a:?} {b:?}");
        }
        let labels: BTreeSet<_> = texts(&svg).into_iter().collect();
        assert!((0..n).all(|id| labels.contains(&id.to_string())));
    }
}
