//! Long runs and large trees.

use serde_json::json;

use crate::support::{Folder, assert_has, case};

#[cfg(target_os = "linux")]
fn replay_within(kibibytes: u32, args: &[&str]) -> (Option<i32>, String) {
    let script = format!(r#"ulimit -v {kibibytes}; exec "$0" replay "$@""#);
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_vcube")]);
    let output = shell.args(args).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    (output.status.code(), text)
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "takes 20 seconds"]
fn a_long_finish_takes_little_memory() {
    let args = [&*case("long-finish"), "--finish"];
    let (code, text) = replay_within(500_000, &args);
    assert_eq!(code, Some(0));
    assert!(text.contains("Messages sent: 130048 ") && text.ends_with("It ends at rest.\n"));
}

#[cfg(target_os = "linux")]
#[test]
fn a_long_finish_stops_at_the_memory_limit() {
    let args = [&*case("long-finish"), "--finish"];
    let (code, text) = replay_within(80_000, &args);
    assert_eq!(code, Some(3));
    assert!(text.ends_with("reached its limit before rest, so liveness is open.\n"));
}

#[cfg(target_os = "linux")]
#[test]
fn a_finish_with_cuts_takes_little_memory() {
    let (code, text) = replay_within(400_000, &[&case("long-healing"), "--finish"]);
    assert_eq!(code, Some(0));
    assert!(text.ends_with("It ends at rest.\n"));
}

#[test]
fn a_forgetful_run_takes_the_same_steps() {
    use vcube_explore::Run;
    use vcube_model::{Channels, Id, Instance, Model, Protocol};

    for channels in [Channels::Unordered, Channels::Fifo] {
        let mut instance = Instance::new(Protocol::Reliable, 8);
        (instance.sources, instance.messages) = (vec![Id(0), Id(3), Id(6)], 40);
        instance.channels = channels;
        let model = || Model::new(&instance, &[]).unwrap();
        let [plain, forgetful] = [Run::new(model()), Run::forgetful(model())].map(|mut run| {
            for _ in 0..490 {
                run.take_owed().unwrap();
            }
            run.take("3 crashes").unwrap();
            while run.take_owed().is_some() {}
            assert!(run.steps().len() > 1000);
            run.listing().to_string() + &run.table()
        });
        assert_eq!(plain, forgetful);
    }
}

#[test]
fn a_trace_that_is_too_long_to_explore_is_refused_before_it_is_run() {
    let (folder, steps) = (Folder::new(), vec!["no such step"; 10_001]);
    let trace = json!({"version": 1, "instance": {"protocol": "tree", "n": 4}, "steps": steps});
    folder.write("long.json", trace.to_string());
    let ran = folder.run(&["explore", "--listen", "0", "--trace", "long.json"]);
    assert_eq!(ran.code, 2);
    assert_has(
        &ran.err,
        "10001 steps, and the Explorer opens at most 10000",
    );
}

#[test]
fn notices_that_change_only_views_share_a_line() {
    let ran = Folder::new().run(&["replay", &case("stall-n32")]);
    assert_has(&ran.out, " notices that change only views  ");
    assert!(ran.out.matches(" learns that ").count() < 10, "{}", ran.out);
    assert!(ran.out.ends_with("violates completion, as it says.\n"));
}

#[test]
fn a_violation_is_shown_while_the_search_goes_on() {
    let options = "--protocol reliable -n 16 --fault no-resend --threads 1 --timeout 300";
    let folder = Folder::new();
    let server = folder.explore_instance(options);
    server.post("/.runtocompletion");
    let found = crate::support::eventually(|| {
        let status = server.json("/.status");
        let mut properties = status["properties"].as_array()?.iter();
        let link = properties.find_map(|property| property[2].as_str())?;
        Some((link.to_owned(), status["running"].clone()))
    });
    let (link, is_running) = found.unwrap();
    assert_eq!(is_running, true);
    let steps = server.json(&format!("/.path/{link}"))["steps"].take();
    let last = steps.as_array().unwrap().last().unwrap();
    assert_has(last["verdict"].as_str().unwrap(), "This state violates");
}
