//! Programs whose answers cannot be trusted: some keep memory of their own, and one raises.

use serde_json::Value;
use tempfile::tempdir;

use crate::with_python;

/// With its memory in `state` the script breaks `property`, so with a global it must not pass.
#[track_caller]
fn assert_found_out(script: &str, options: &str, property: &str) {
    let (folder, script) = (tempdir().unwrap(), format!("tests/verify/cases/{script}"));
    let check = format!("check {options} --property {property}");
    with_python(folder.path(), &format!("{script} state"), &check, 1);
    for threads in [1, 2] {
        let check = format!("{check} --threads {threads}");
        let (stdout, stderr) = with_python(folder.path(), &script, &check, 2);
        assert!(stderr.contains("two different answers"), "{stderr}");
        assert!(!stdout.contains("holds"), "{stdout}");
    }
}

#[test]
#[ignore = "needs Python"]
fn crashes_that_are_kept_in_a_global_are_found_out() {
    for script in ["global_set.py", "impure.py per_process"] {
        assert_found_out(script, "--protocol reliable -n 3 --crashes 2", "agreement");
    }
}

#[test]
#[ignore = "needs Python"]
fn memory_that_processes_share_is_found_out_with_no_faults() {
    let options = "--protocol best-effort -n 3 --crashes 0";
    assert_found_out("impure.py store", options, "validity");
    assert_found_out("impure.py seen", options, "no-duplication");
}

#[test]
#[ignore = "needs Python"]
fn memory_that_matters_only_in_a_rare_order_is_found_out() {
    let options = "--protocol best-effort -n 2 --crashes 0";
    assert_found_out("impure.py rare", options, "no-duplication");
    let options = "--protocol best-effort -n 3 --may-crash 2";
    assert_found_out("impure.py rare_after_crash", options, "no-duplication");
}

#[test]
#[ignore = "needs Python"]
fn a_handler_that_raises_gets_the_shortest_run_to_that_request() {
    let (folder, script) = (tempdir().unwrap(), "tests/explore/cases/raises.py");
    let check = "check --protocol reliable -n 3 --save-traces .";
    let (stdout, stderr) = with_python(folder.path(), script, check, 2);
    assert!(
        stdout.contains("no answer in 6 steps") && !stdout.contains("holds"),
        "{stdout}"
    );
    assert!(
        stderr.contains("KeyError") && stderr.contains(r#""process":2"#),
        "{stderr}"
    );
    let (replayed, _) = with_python(folder.path(), script, "replay no-answer.json", 2);
    assert!(
        replayed.contains("6. 2 receives [0,1] from 1"),
        "{replayed}"
    );

    let (stdout, _) = with_python(folder.path(), script, &format!("{check} --format json"), 2);
    let report: Value = serde_json::from_str(&stdout).unwrap();
    assert_eq!(report["error"]["trace"][5], "2 receives [0,1] from 1");
    assert_eq!(report["complete"], false);
}
