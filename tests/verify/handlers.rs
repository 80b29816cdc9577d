//! The Python handlers that ship in examples/handlers, and the tutorial on them.

use std::fs;
use std::path::Path;

use serde_json::Value;
use tempfile::{TempDir, tempdir};

use crate::{command, json};

fn read(path: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

/// A folder in which `handler.py` is the example `name`, with each of `edits` made once.
fn example(name: &str, edits: &[(&str, &str)]) -> TempDir {
    let mut text = read(&format!("examples/handlers/{name}.py"));
    for (old, new) in edits {
        assert_eq!(text.matches(old).count(), 1, "{old}");
        text = text.replace(old, new);
    }
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("handler.py"), text).unwrap();
    folder
}

/// The stdout of a command with `--exec`, which has to end with `code`.
#[track_caller]
fn exec(folder: &TempDir, args: &str, code: i32) -> String {
    let mut vcube = command(folder.path(), args);
    let output = vcube
        .args(["--exec", "python3 handler.py"])
        .output()
        .unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
    assert_eq!(output.status.code(), Some(code), "{stdout}\n{stderr}");
    stdout
}

#[track_caller]
fn report(folder: &TempDir, args: &str, code: i32) -> Value {
    serde_json::from_str(&exec(folder, &format!("{args} --format json"), code)).unwrap()
}

#[test]
#[ignore = "needs Python"]
fn the_repaired_handler_holds_on_exactly_the_states_of_the_built_in_one() {
    let folder = example("repaired", &[]);
    for instance in [
        "--protocol reliable -n 4 --crashes 2",
        "--protocol best-effort -n 6",
        "--protocol reliable -n 3 --sources 0,2 --messages 2 --channels fifo",
    ] {
        let check = format!("check {instance} --reduction off");
        let (theirs, ours) = (report(&folder, &check, 0), json(folder.path(), &check, 0));
        for count in ["states", "transitions"] {
            assert_eq!(theirs[count], ours[count], "{instance}");
        }
    }
}

#[test]
#[ignore = "needs Python"]
fn the_one_to_all_handler_holds_and_is_not_the_repaired_one() {
    let folder = example("one_to_all", &[]);
    exec(&folder, "check --protocol reliable -n 4 --crashes 2", 0);
    exec(&folder, "check --protocol reliable -n 3 --messages 3", 0);
    exec(&folder, "check --protocol best-effort -n 5 --crashes 2", 0);
    exec(
        &folder,
        "check --protocol reliable -n 16 --crashes 4 --walks 5",
        3,
    );
    exec(
        &folder,
        "check --protocol best-effort -n 3 --property agreement",
        1,
    );
    assert!(exec(&folder, "conform", 1).contains(r#"{"data":[0,1]} to 1"#));
}

#[test]
#[ignore = "needs Python"]
fn the_repaired_handler_conforms() {
    let folder = example("repaired", &[]);
    for (options, checks) in [
        ("--protocol reliable -n 3 --crashes 2 --messages 2", 1),
        ("--only random,findings --cases 10 --max-n 70", 7),
        ("--only random --cases 3 --max-n 9 --protocol reliable", 1),
    ] {
        let report = report(&folder, &format!("conform {options}"), 0);
        assert_eq!(report["checks"].as_array().unwrap().len(), checks);
        assert!(report["transitions"].as_u64() > Some(0));
    }
}

#[test]
#[ignore = "needs Python"]
fn conform_names_the_request_on_which_a_port_differs() {
    let resend = "self.forward(slot, self.cluster(j))";
    let large = format!("self.cluster(j) < 4 and {resend}");
    for (edit, options, difference) in [
        ((resend, "pass"), "", "sends nothing, and the model sends"),
        ((resend, &*large), "--only random --max-n 16", "sends "),
        (("self.delivers.append(m)", "pass"), "", "delivers nothing"),
        (
            ("bool(own and own[\"awaited\"])", "False"),
            "",
            "has `waiting` false",
        ),
    ] {
        let folder = example("repaired", &[edit]);
        let stdout = exec(&folder, &format!("conform --save-traces . {options}"), 1);
        assert!(
            stdout.contains(&format!("the handler {difference}")),
            "{stdout}"
        );
        let request = stdout
            .lines()
            .find_map(|line| line.strip_prefix("  request: "));
        let request: Value = serde_json::from_str(request.unwrap()).unwrap();
        assert_eq!(request["version"], 1);
        assert!(
            stdout.contains("divergence.json --exec 'python3 handler.py'"),
            "{stdout}"
        );
        exec(&folder, "conform --trace divergence.json", 1);
        let mended = read("examples/handlers/repaired.py");
        fs::write(folder.path().join("handler.py"), mended).unwrap();
        exec(&folder, "conform --trace divergence.json", 0);
    }
}

#[test]
#[ignore = "needs Python"]
fn a_livelock_is_shown_saved_and_replayed() {
    let ack = "awaited.discard(event[\"from\"])";
    let echo = format!("{ack}; sends.append({{'to': event['from'], 'packet': event['packet']}})");
    let folder = example("one_to_all", &[(ack, &echo)]);
    let stdout = exec(&folder, "check --protocol reliable -n 2 --save-traces .", 1);
    assert!(
        stdout.contains("steps 4 to 5 can repeat for ever"),
        "{stdout}"
    );
    let replayed = exec(&folder, "replay acyclic.json --finish", 1);
    assert!(replayed.contains("acyclic is violated"), "{replayed}");
}

/// The block of `language` at `place` on the tutorial's page.
fn block(language: &str, place: usize) -> String {
    let page = read("docs/checking/handlers.md");
    let rest = page
        .split(&format!("```{language}\n"))
        .nth(1 + place)
        .unwrap();
    rest.split_once("```").unwrap().0.to_owned()
}

#[test]
#[ignore = "needs Python"]
fn the_tutorial_leads_from_the_bug_to_a_green_gate() {
    let folder = example("first_try", &[]);
    let suite = block("toml", 0).replace("mine.py", "handler.py");
    fs::write(folder.path().join("suite.toml"), suite).unwrap();
    let check = "check --protocol reliable -n 3 --save-traces traces";
    assert!(exec(&folder, check, 1).contains("agreement is violated in 5 steps"));
    crate::vcube(folder.path(), "verify suite.toml --allow-exec", 1);

    let diff = block("diff", 0);
    let side = |mark| {
        diff.lines()
            .find_map(|line| line.strip_prefix(mark))
            .unwrap()
    };
    let mended = read("examples/handlers/first_try.py").replace(side('-'), side('+'));
    fs::write(folder.path().join("handler.py"), mended).unwrap();
    exec(&folder, "replay traces/agreement.json --finish", 0);
    exec(&folder, check, 0);
    crate::vcube(folder.path(), "verify suite.toml --allow-exec", 0);
}

#[test]
#[ignore = "needs Python"]
fn the_tutorial_goes_on_to_loss_and_timers() {
    let folder = example("first_try", &[]);
    let check = "check --protocol best-effort -n 2 --crashes 0 --drops 1";
    assert!(exec(&folder, check, 1).contains("validity is violated in 2 steps"));

    let retries = block("python", 0);
    fs::write(folder.path().join("handler.py"), &retries).unwrap();
    let stdout = exec(&folder, check, 1);
    assert!(
        stdout.contains("completion is violated in 5 steps"),
        "{stdout}"
    );

    let diff = block("diff", 1);
    let side = |mark| diff.lines().find_map(|it| it.strip_prefix(mark)).unwrap();
    fs::write(
        folder.path().join("handler.py"),
        retries.replace(side('-'), side('+')),
    )
    .unwrap();
    let suite = block("toml", 1).replace("mine.py", "handler.py");
    fs::write(folder.path().join("suite.toml"), suite).unwrap();
    crate::vcube(folder.path(), "verify suite.toml --allow-exec", 0);
}
