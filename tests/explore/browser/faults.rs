//! Timers, drops, duplicates, choices, wrong suspicions, disks and loops, on the example handlers.

use super::{assert_legible, expect_step, is_unclipped, laptop, photograph, take};
use crate::support::{Folder, Server, in_project};
use crate::webdriver::Browser;

#[test]
#[ignore = "needs chromium, chromedriver and python3"]
fn a_user_sees_what_real_protocols_do() {
    let browser = laptop();
    for scenario in [
        retry_after_a_drop,
        follow_a_search_into_a_loop,
        gossip,
        restart_from_disk,
    ] {
        let _server = scenario(&browser, &Folder::new());
        browser.open("about:blank");
    }
}

fn open(browser: &Browser, folder: &Folder, options: &str, example: &str) -> Server {
    let file = example.split(' ').next().unwrap();
    folder.write(
        file,
        std::fs::read(in_project("examples/handlers").join(file)).unwrap(),
    );
    let server = folder.explore_handler(options, &format!("python3 {example}"));
    browser.open(&server.link);
    expect_step(browser, "Step 0 of 0");
    server
}

fn retry_after_a_drop(browser: &Browser, folder: &Folder) -> Server {
    let options = "--protocol best-effort -n 3 --crashes 0 --drops 1 --duplicates 1 --suspicions 1";
    let server = open(browser, folder, options, "retry_tree.py");
    take(browser, &["0 broadcasts"]);
    browser.expect("#step", "arms retry");
    browser.expect("#next", r#"0 fires its timer "retry" (early)"#);
    take(
        browser,
        &[r#"drops {"tree":[0,1]} from 0 to 1"#, "duplicates"],
    );
    photograph(browser, "drop-and-duplicate");
    let packets = [r#"{"tree":[0,1]} dropped"#, r#"{"tree":[0,1]} ×2"#];
    assert_legible(
        browser,
        "processes",
        &[&packets[..], &["retry", "armed timers", "dropped"]].concat(),
    );
    assert_legible(browser, "sequence", &["×2", "duplicated", "dropped"]);
    assert!(!browser.text("#scene").contains("lost to a"));

    take(
        browser,
        &["2 receives", "2 receives", "0 receives", "0 receives"],
    );
    assert!(
        !browser.text("#next").contains("early"),
        "the network is quiet"
    );
    take(browser, &["0 fires", "2 wrongly suspects 1"]);
    photograph(browser, "timer-and-suspicion");
    browser.expect("#table", "1 (wrongly)");
    assert_legible(browser, "processes", &["?×1", "so many wrongly suspect it"]);
    assert_legible(
        browser,
        "sequence",
        &["wrongly suspects", "a timer fires", "a timer is armed"],
    );
    assert!(is_unclipped(browser, "#table"));
    take(browser, &["2 trusts 1 again", "1 receives", "0 receives"]);
    browser.expect("#step", "disarms retry");
    browser.expect("#verdict", "At rest");
    assert!(!browser.text("#processes").contains("retry"));
    server
}

fn follow_a_search_into_a_loop(browser: &Browser, folder: &Folder) -> Server {
    let options = "--protocol best-effort -n 2 --crashes 0 --drops 1";
    let server = open(browser, folder, options, "retry_tree.py --bug");
    browser.click("run", "Run to completion");
    browser.expect("#progress", "Done");
    browser.expect("#remarks", "assume that the handler is pure");
    browser.click("properties", "completion");
    expect_step(browser, "closes a fair loop of steps 4 to 5");
    photograph(browser, "loop");
    browser.expect("#verdict.violated", "can repeat for ever");
    assert_eq!(
        browser.evaluate("document.querySelectorAll('.looping').length"),
        2
    );
    assert_legible(browser, "sequence", &["can repeat for ever"]);
    let download = browser.evaluate("document.querySelector('#download').pathname");
    assert_eq!(
        server.json(download.as_str().unwrap())["violates"],
        "completion"
    );

    browser.click("back", "Back");
    expect_step(browser, "Step 4 of 5");
    browser.expect(
        "#next",
        "↻ closes a fair loop of steps 4 to 5 ⚠ violates completion",
    );
    server
}

fn gossip(browser: &Browser, folder: &Folder) -> Server {
    let server = open(
        browser,
        folder,
        "--protocol reliable -n 3 --crashes 0",
        "gossip.py",
    );
    let round = |at, choice| format!(r#"{at} fires its timer "gossip", choosing {choice}"#);
    take(
        browser,
        &[
            "0 broadcasts",
            &round(0, 0),
            "1 receives",
            &round(0, 1),
            "2 receives",
        ],
    );
    for (at, choice) in [(0, 0), (0, 1), (1, 0), (1, 1), (2, 0)] {
        take(browser, &[&round(at, choice)]);
        // Some timer or option has yet to have its turn.
        browser.expect("#next", "↩ to the state of step");
        assert!(!browser.text("#next").contains("fair loop"));
        take(browser, &["receives"]);
    }
    take(browser, &[&round(2, 1)]);
    browser.expect("#next", "↻ closes a fair loop of steps 6 to 17");
    take(browser, &["1 receives"]);
    photograph(browser, "gossip");
    browser.expect("#verdict:not(.violated)", "This step closes a fair loop");
    assert_legible(browser, "sequence", &["chooses"]);
    server
}

fn restart_from_disk(browser: &Browser, folder: &Folder) -> Server {
    let server = open(
        browser,
        folder,
        "--protocol best-effort -n 2 --recoveries 1",
        "logged.py",
    );
    take(browser, &["0 broadcasts", "0 fires", "1 receives"]);
    browser.expect("#changes", "disk: null → [1,0]");
    take(browser, &["1 crashes"]);
    browser.expect("#states", "1's disk: [1,0]");
    browser.expect("#in-flight", "from 0 to 1 (may be lost)");
    take(browser, &["1 restarts", "1#1 starts"]);
    photograph(browser, "disk");
    assert_legible(browser, "processes", &["has a disk", "need not arrive"]);
    take(browser, &["from 0, sent before a restart"]);
    browser.click("sequence", "Enlarge");
    photograph(browser, "disk-enlarged");
    let page = browser.text("#scene");
    assert!(page.contains("writes to disk") && !page.contains("lost") && !page.contains("joining"));
    server
}
