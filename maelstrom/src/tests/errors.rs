//! Programs and systems that cannot be checked.

use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use nix::libc;
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter, TargetArch};

use super::*;

fn assert_says(error: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| error.contains(part)), "{error}");
}

fn refusal(command: &str) -> String {
    try_pool(command).err().expect("it is refused")
}

#[test]
fn a_command_must_name_a_program() {
    assert_says(&refusal(" "), &["names no program"]);
    assert_says(&refusal("node 'a"), &["quote"]);
    assert_says(&refusal("./missing"), &["`./missing` is not found"]);
    assert_says(&refusal("no-such-node"), &["`no-such-node` is not found"]);
}

#[test]
#[ignore = "needs seccomp"]
fn a_system_that_forbids_tracing_is_named_at_once() {
    // A filter binds only the thread that sets it, and those that it starts.
    let sandboxed = thread::spawn(|| {
        let rules = [(libc::SYS_ptrace, vec![])].into();
        let deny = SeccompAction::Errno(libc::EPERM as u32);
        let filter = SeccompFilter::new(rules, SeccompAction::Allow, deny, TargetArch::x86_64);
        seccompiler::apply_filter(&BpfProgram::try_from(filter.unwrap()).unwrap()).unwrap();
        refusal("cat")
    });
    let parts = ["needs leave to trace a child", "Operation not permitted"];
    assert_says(&sandboxed.join().unwrap(), &parts);
}

#[test]
#[ignore = "needs leave to trace a child"]
fn a_program_that_is_no_node_is_refused_at_its_start() {
    let error = r#"{"src":"n0","dest":"c1","body":{"type":"error","in_reply_to":1}}"#;
    let unaddressed = r#"{"src":"n0","dest":"c1","body":{"type":"init_ok"}}"#;
    let prints = |line| format!(r#"sh -c 'echo "$0"; sleep 99' '{line}'"#);
    for (command, parts) in [
        ("true", &["exited with status 0", "on: its start"][..]),
        ("./Cargo.toml", &["status 126", "Permission denied"]),
        ("sh -c 'echo oh no >&2; exit 3'", &["status 3", "oh no"]),
        ("sleep 99", &["did not answer `init` in 30 s"]),
        ("sh -c 'printf {; sleep 99'", &["flush", "printed: {"]),
        (r"sh -c 'printf \\377\\n; sleep 99'", &["not UTF-8"]),
        ("cat", &["has the `src` `c1`"]),
        ("yes", &["more than the limit"]),
        (&prints(error), &["answers `init` with an error"]),
        (&prints(unaddressed), &["`in_reply_to`", unaddressed]),
    ] {
        assert_says(&refusal(command), parts);
    }
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn a_step_that_goes_wrong_is_reported_with_its_input() {
    for (deed, parts) in [
        ("raises", &["status 1", r"ValueError: no \u{1b}[2J way"][..]),
        ("aborts", &["killed by SIGTERM"]),
        ("chats", &["belongs on stderr", "printed: got a broadcast"]),
        ("floods", &["limit of 1048576 bytes"]),
        ("calls_a_service", &["service `lin-kv`"]),
    ] {
        let error = act(&mut quirk(deed), Id(0)).unwrap_err();
        assert_says(&error, parts);
        assert_says(&error, &["as n0, on: the broadcast of 100001"]);
    }
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn a_program_that_never_waits_is_stopped() {
    for deed in ["spins", "polls_busily"] {
        let mut pool = quirk(deed);
        let start = pool.start(Id(0)).unwrap();
        pool.limits.timeout = Duration::from_millis(500);
        let error = describe(pool.step(start, broadcast(1)).unwrap_err());
        assert_says(&error, &["still busy after 0.5 s", "it spins"]);
    }
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn an_interrupt_ends_the_wait_for_a_step() {
    let mut pool = quirk("spins");
    let start = pool.start(Id(0)).unwrap();
    pool.limits.cancel.store(true, Relaxed);
    let error = describe(pool.step(start, broadcast(1)).unwrap_err());
    assert_says(&error, &["interrupted", "about to spin"]);
}
