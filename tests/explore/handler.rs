//! The Explorer on a user's handler.

use serde_json::json;

use crate::support::{Folder, assert_has, eventually};

/// Sends process 1 a packet that looks like markup, and returns every packet to its sender.
const ECHO: &str = r#"while read -r line; do
    case $line in *'"process":1'*) to=0 ;; *) to=1 ;; esac
    echo '{"state":"<i>","sends":[{"to":'$to',"packet":"<script>"}]}'
done"#;

fn explore(script: &str) -> (Folder, crate::support::Server) {
    let folder = Folder::new();
    folder.write("handler.sh", script);
    let server = folder.explore_handler("--protocol reliable -n 2 --crashes 0", "sh handler.sh");
    (folder, server)
}

#[test]
fn a_livelock_is_found_and_drawn_with_the_users_text_as_text() {
    let (_folder, server) = explore(ECHO);
    server.post("/.runtocompletion");
    let status = server.settled();
    let claims = status["properties"].as_array().unwrap();
    assert!(claims.iter().all(|claim| claim[3] != "holds"));
    let acyclic = claims.last().unwrap();
    assert_eq!([&acyclic[1], &acyclic[3]], ["acyclic", "violated"]);

    let path = acyclic[2].as_str().unwrap();
    let (_, svg) = server.get(&format!("/.diagram/{path}"));
    let svg = roxmltree::Document::parse(&svg).unwrap();
    let texts = svg.descendants().filter(|node| node.has_tag_name("text"));
    let text = Vec::from_iter(texts.filter_map(|node| node.text())).join(" ");
    for part in [r#"1 receives "<script>" from 0"#, r#"0: "<i>""#, "for ever"] {
        assert_has(&text, part);
    }
    let next = server.json(&format!("/.states/{path}"));
    assert_has(next[0]["state"].as_str().unwrap(), r#""<script>" from "#);
}

#[test]
fn a_handler_that_fails_is_named_and_nothing_holds() {
    let (_folder, server) = explore("read -r line; echo oops");
    assert_has(&server.json("/.path/0/0").to_string(), "printed: oops");
    server.post("/.runtocompletion");
    let status = server.settled();
    assert_has(status["progress"].as_str().unwrap(), "printed: oops");
    assert!(!status["properties"].to_string().contains("holds"));
}

/// The source sends 1 a long packet, and then changes one field deep in a large state.
const LONG: &str = r#"while read -r line; do
    sends=
    case $line in *broadcast*) sends='{"to":1,"packet":{"type":"GOSSIP","body":"<b>some words"}}' ;;
        *'"process":1'*) sends='{"to":0,"packet":"ack"}' ;; esac
    case $line in *'"ack"'*) acked=1 ;; *) acked=0 ;; esac
    pad=$(printf %070d 0)
    echo '{"state":{"a":"'$pad'","peers":{"1":{"acked":'$acked'}}},"sends":['"$sends"']}'
done"#;

#[test]
fn the_terminal_shows_what_each_step_changed_and_explains_its_labels() {
    let folder = Folder::new();
    folder.write("handler.sh", LONG);
    let steps = ["0 broadcasts", "1 receives", "0 receives"];
    let instance = json!({"protocol": "best-effort", "n": 2, "crashes": 0});
    let trace = json!({"version": 2, "instance": instance, "steps": steps});
    let replayed = folder.replay(&trace, &["--exec", "sh handler.sh"]);
    let check = "check --protocol best-effort -n 2 --crashes 0 --save-traces . --exec".split(' ');
    let checked = folder.run(&check.chain(["sh handler.sh"]).collect::<Vec<_>>());
    for ran in [&replayed, &checked] {
        assert_has(&ran.out, "2. 1 receives GOSSIP from 0 ");
        assert_has(&ran.out, " state: null → the same as 0's first\n");
        assert_has(&ran.out, " peers.1.acked: 0 → 1\n");
        assert_has(
            &ran.out,
            r#"GOSSIP stands for {"body":"<b>some words","type":"GOSSIP"}"#,
        );
    }
    assert_has(&replayed.out, "\n    peers: {\"1\":{\"acked\":1}}\n");
}

#[test]
fn an_edited_handler_is_noticed_and_its_steps_are_retried() {
    let (folder, server) = explore(LONG);
    let path = server.follow(&["0 broadcasts", "1 receives", "0 receives"]);
    assert_eq!(server.json("/.status")["edited"], json!([]));

    // The steps after one that a slip makes impossible are still there for the next edit.
    let (ack, none) = (r#"'{"to":0,"packet":"ack"}'"#, "''");
    folder.edit("handler.sh", ack, none);
    assert_eq!(server.json("/.status")["edited"], json!(["handler.sh"]));
    let retry = server.post(&format!("/.reload/{path}"));
    assert_eq!(
        retry["account"],
        "Reloaded. Step 3 of 3 is no longer possible."
    );
    assert_eq!(server.json("/.status")["edited"], json!([]));

    folder.edit("handler.sh", none, ack);
    folder.edit("handler.sh", "some words", "other words");
    let retry = server.post(&format!("/.reload/{}", retry["path"].as_str().unwrap()));
    let account = "Reloaded, and every step was taken again. The packet of step 2 has changed.";
    assert_eq!(
        (&retry["account"], &retry["path"]),
        (&json!(account), &json!(path))
    );
    assert_has(&server.get(&format!("/.trace/{path}")).1, "other words");
}

#[test]
fn an_edit_is_not_taken_for_impurity_and_a_reload_forgets_the_old_verdicts() {
    let (folder, server) = explore(LONG);
    server.follow(&["0 broadcasts"]);
    folder.edit("handler.sh", "acked=0", "acked=-1");
    server.post("/.runtocompletion");
    let status = server.settled();
    assert_has(
        status["progress"].as_str().unwrap(),
        "handler.sh has changed",
    );
    assert!(status["properties"].to_string().contains("violated"));

    server.post("/.reload/0");
    assert!(
        !server.json("/.status")["properties"]
            .to_string()
            .contains("violated")
    );
    server.post("/.runtocompletion");
    assert_has(server.settled()["progress"].as_str().unwrap(), "Done");
}

#[test]
fn a_reload_ends_the_old_program_and_still_judges_its_assertions() {
    let script = r#"while read -r line; do echo '{"state":1,"violation":"<b>"}'; done; : > ended"#;
    let (folder, server) = explore(script);
    server.post("/.reload/0");
    assert!(eventually(|| folder.path("ended").exists().then_some(())).is_some());
    let steps = server.json("/.path/0/0")["steps"].take();
    assert_has(&steps[1]["violations"].to_string(), "0 says: <b>");
    let claims = server.json("/.status")["properties"].to_string();
    assert_has(&claims, r#""assertion","0/0","violated""#);
}

/// Process 1 fails on every packet.
const FAILS: &str = r#"while read -r line; do
    case $line in *'"process":1'*) printf 'no \033[0m<i>luck\n' >&2; exit 1 ;; esac
    echo '{"state":1,"sends":[{"to":1,"packet":1},{"to":0,"packet":1}],"delivers":[[0,1]]}'
done"#;

#[test]
fn a_step_with_no_answer_ends_its_run_and_leaves_the_others_true() {
    let (folder, server) = explore(FAILS);
    let path = server.follow(&["0 broadcasts", "1 receives"]);
    let steps = server.json(&format!("/.path/{path}"))["steps"].take();
    assert_eq!(steps[1]["outcome"], "delivers 0:1; sends 1 to 1, 0");
    assert_eq!(steps[2]["failure"]["stderr"], r"no \u{1b}[0m<i>luck");
    assert_has(
        steps[2]["failure"]["request"].as_str().unwrap(),
        r#""process":1"#,
    );
    assert_eq!(server.json(&format!("/.states/{path}")), json!([]));
    assert_eq!(server.json("/.status")["unanswered"], path);
    let other = server.json("/.path/0/0/0")["steps"].take();
    assert_eq!(other[2]["verdict"], "This state violates no-duplication.");

    // Its trace claims nothing, and opens on that step.
    let trace = server.json(&format!("/.trace/{path}"));
    assert_eq!(trace["violates"], json!(null));
    folder.write("trace.json", trace.to_string());
    assert_eq!(
        folder
            .explore_handler("--trace trace.json", "sh handler.sh")
            .path(),
        path
    );
}

#[test]
fn a_search_that_meets_endless_growth_links_to_a_run_that_shows_it() {
    let twice = r#"{"state":1,"sends":[{"to":0,"packet":1},{"to":0,"packet":1}]}"#;
    let (_folder, server) = explore(&format!("while read -r line; do echo '{twice}'; done"));
    server.post("/.runtocompletion");
    let status = server.settled();
    assert_has(status["remarks"][0].as_str().unwrap(), "from 0 to 0");
    let run = server.json(&format!("/.path/{}", status["growth"].as_str().unwrap()));
    assert!(run["error"].is_null() && run["steps"].as_array().unwrap().len() > 2);
}
