//! Users' handlers on a small screen: large states, long runs, slow answers and edits.

use serde_json::json;

use super::{ESCAPE, expect_step, is_unclipped, laptop, legible, photograph, take};
use crate::support::{Folder, assert_has, eventually};
use crate::webdriver::Browser;

#[test]
#[ignore = "needs chromium, chromedriver and python3"]
fn a_user_explores_a_handler_in_chromium() {
    let browser = laptop();
    for scenario in [read_large_states, read_a_long_run, wait_for_a_slow_step] {
        scenario(&browser, &Folder::new());
    }
}

fn width(browser: &Browser, selector: &str) -> u64 {
    let width = browser.evaluate(&format!("document.querySelector('{selector}').clientWidth"));
    width.as_u64().unwrap()
}

fn read_large_states(browser: &Browser, folder: &Folder) {
    let server =
        folder.explore_handler("--protocol reliable -n 4", &folder.handler("large_states"));
    browser.open(&server.link);
    expect_step(browser, "Step 0 of 0");
    let steps = [
        "0 broadcasts",
        "1 receives DATA",
        "2 receives DATA",
        "0 receives ACK hops=[2] from 2",
    ];
    take(browser, &steps);
    photograph(browser, "large-states");
    let change = "membership.peers.2.acked: 0 → 1";
    browser.expect("#changes", change);
    assert!(legible(browser, "sequence", change) > 0);
    assert_eq!(legible(browser, "processes", "ACK hops=[1]"), 1);
    assert!(is_unclipped(browser, "#table") && is_unclipped(browser, "nav"));

    // The tree is open along the change, and nowhere else.
    assert_eq!(browser.text("#states .changed"), "acked");
    assert!(!browser.text("#states").contains("prod-eu-west"));
    browser.click("states", "config");
    browser.expect("#states", r#"label: "<b>&\"</b>""#);
    assert!(!browser.text("#in-flight").contains("header"));
    browser.click("in-flight", "DATA from 0 to 3");
    browser.expect("#in-flight", "header");

    let narrow = width(browser, "#state");
    browser.click("state", "Enlarge");
    assert!(width(browser, "#state") > 2 * narrow && width(browser, "#sequence") == 0);
    photograph(browser, "large-states-enlarged");
    take(browser, &["3 receives DATA"]);
    browser.expect("#changes", "stats.received is 1");
    assert!(width(browser, "#sequence") == 0, "the pane stays enlarged");
    browser.press(ESCAPE);
    assert_eq!(width(browser, "#state"), narrow);
    browser.open("about:blank");
}

fn read_a_long_run(browser: &Browser, folder: &Folder) {
    let command = folder.handler("large_states");
    let instance = json!({"protocol": "reliable", "n": 4, "messages": 30, "channels": "fifo"});
    let trace = json!({"version": 2, "instance": instance, "steps": []});
    folder.replay(
        &trace,
        &["--exec", &command, "--finish", "--save", "long.json"],
    );
    let server = folder.explore_handler("--trace long.json", &command);
    browser.open(&server.link);
    expect_step(browser, "Step 210 of 210");
    photograph(browser, "long-run");
    browser.expect("#table", "0:1-30");
    assert!(
        legible(browser, "sequence", "step 30") > 0,
        "a long arrow says where it starts"
    );
    browser.click("sequence", "Fit");
    assert!(legible(browser, "sequence", "210") > 0);
    browser.click("sequence", "Enlarge");
    let rows = || Some(()).filter(|()| legible(browser, "sequence", "20") >= 5);
    assert!(eventually(rows).is_some());
    photograph(browser, "long-run-enlarged");

    // The lifelines' names stay in sight far from either end.
    browser.evaluate("document.querySelector('#sequence .port').scrollTop = 3000");
    let top = |it| format!("document.querySelector('#sequence {it}').getBoundingClientRect().top");
    let gap = browser.evaluate(&format!("{} - {}", top(".top text"), top(".port")));
    assert!((0.0..10.0).contains(&gap.as_f64().unwrap()), "{gap}");
    photograph(browser, "long-run-middle");
    browser.open("about:blank");
}

fn wait_for_a_slow_step(browser: &Browser, folder: &Folder) {
    let script = r#"while read -r line; do
        case $line in *packet*) while [ ! -e go ]; do sleep 0.05; done ;; esac
        echo '{"state":12345678901234567890123,"sends":[{"to":1,"packet":1}]}'
    done"#;
    folder.write("slow.sh", script);
    let options = "--protocol reliable -n 2 --crashes 0 --exec-timeout 180";
    let server = folder.explore_handler(options, "sh slow.sh");
    browser.open(&server.link);
    browser.click("next", "0 broadcasts");
    browser.expect("#step", "Step 1 of 1");
    browser.expect("body", "Loading the step…");
    let choices =
        browser.evaluate("getComputedStyle(document.querySelector('#next'), '::before').content");
    assert_has(choices.as_str().unwrap(), "Loading…");
    photograph(browser, "loading");
    folder.write("go", "");
    browser.expect("#next", "1 receives 1 from 0");
    browser.expect("#states", "0: 12345678901234567890123");
    assert!(!browser.text("body").contains("Loading"));
    browser.open("about:blank");
}
