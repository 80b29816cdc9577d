//! Options and files that are refused before any program starts.

use serde_json::json;

use crate::check;
use crate::support::{Folder, Ran, assert_has};

const TOUCH: &str = "touch started";

fn assert_refused(folder: &Folder, ran: &Ran, cause: &str) {
    assert_eq!(ran.code, 2, "{ran:?}");
    assert_has(&ran.err, cause);
    assert!(!folder.path("started").exists());
}

#[test]
fn options_that_do_not_apply_are_refused() {
    let folder = Folder::new();
    for (options, cause) in [
        ("-n 1", "n is 1"),
        ("-n 3 --topology ring", "tree4"),
        ("-n 3 --patience 0", "from 0.01 to 3600 seconds"),
        ("-n 3 --patience 1e9", "from 0.01 to 3600 seconds"),
        ("-n 3 --recoveries 1", "never restarts"),
        ("-n 3 --suspicions 1", "gets no notices"),
        ("-n 3 --protocol tree", "`best-effort` or `reliable`"),
        ("-n 3 --property fifo-order", "does not apply"),
        ("-n 3 --exec cat", "cannot be used with"),
    ] {
        assert_refused(&folder, &check(&folder, TOUCH, options), cause);
    }
    let line = ["check", "--protocol=reliable", "-n3", "--topology=line"];
    assert_refused(&folder, &folder.run(&line), "need a Maelstrom program");
    let with_exec = [&line[..], &["--exec", TOUCH]].concat();
    assert_refused(&folder, &folder.run(&with_exec), "not with --exec");
    assert_refused(&folder, &folder.run(&["check", "-n3"]), "--protocol");
}

#[test]
fn a_trace_never_starts_its_program() {
    let folder = Folder::new();
    let instance = json!({"protocol": "reliable", "n": 2, "handler": TOUCH, "patience": 0.5});
    let mut trace = json!({"version": 3, "instance": instance, "steps": []});
    assert_refused(&folder, &folder.replay(&trace, &[]), "with --maelstrom");
    let explored = folder.run(&["explore", "--trace", "trace.json"]);
    assert_refused(&folder, &explored, "with --maelstrom");
    trace["instance"]["patience"] = json!(-1);
    assert_refused(&folder, &folder.replay(&trace, &[]), "number of seconds");
    trace["instance"] = json!({"protocol": "reliable", "n": 2});
    let replayed = folder.replay(&trace, &["--maelstrom", TOUCH]);
    assert_refused(&folder, &replayed, "no run of a Maelstrom program");
}

#[test]
fn a_suite_starts_its_program_only_when_allowed() {
    let folder = Folder::new();
    let (node, exec) = (
        format!("maelstrom = '{TOUCH}'"),
        format!("exec = '{TOUCH}'"),
    );
    for (program, cause) in [
        (node.clone(), "add --allow-exec"),
        (format!("{node}\n{exec}"), "not both"),
        (exec, "need `maelstrom`"),
        ("maelstrom = ''".into(), "maelstrom is a command"),
    ] {
        let instance = "instance = { protocol = 'reliable', n = 2, topology = 'line' }";
        let entry = format!("[[walk]]\nname = 'mine'\nwalks = 1\n{instance}\n{program}");
        folder.write("suite.toml", format!("version = 1\n{entry}"));
        assert_refused(&folder, &folder.run(&["verify", "suite.toml"]), cause);
    }
}

#[test]
#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
fn another_system_is_refused_at_once() {
    let folder = Folder::new();
    assert_refused(&folder, &check(&folder, TOUCH, "-n 3"), "needs Linux");
}
