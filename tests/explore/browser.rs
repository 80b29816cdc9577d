//! The Explorer as a user sees it, in headless Chromium. Screenshots go to target/tmp/explorer.

mod failures;
mod faults;
mod handlers;
mod losses;

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::support::{
    Folder, assert_has, case, eventually, in_project, is_updating, json_file, saved,
};
use crate::webdriver::Browser;

const ARROW_UP: char = '\u{E013}';
const ESCAPE: char = '\u{E00C}';

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_user_explores_in_chromium() {
    let browser = Browser::start();
    walk_through_finding_3(&browser);
    run_to_completion(&browser);
    see_each_kind_of_picture(&browser);
    find_the_violation_in_a_large_tree(&browser);
    open_a_hostile_trace_and_a_broken_link(&browser);
}

/// A browser with the smallest screen that the page is made for.
fn laptop() -> Browser {
    let browser = Browser::start();
    browser.resize_page(1280, 720);
    browser
}

/// Takes each of the choices in turn, from the step that is shown.
#[track_caller]
fn take(browser: &Browser, choices: &[&str]) {
    for choice in choices {
        let path = || browser.evaluate("document.querySelector('#scene').dataset.path");
        let before = path();
        browser.click("next", choice);
        assert!(eventually(|| (path() != before).then_some(())).is_some());
        expect_step(browser, choice);
    }
}

/// Whether nothing of the element is beyond its right edge.
fn is_unclipped(browser: &Browser, selector: &str) -> bool {
    let fits =
        format!("(it => it.scrollWidth <= it.clientWidth)(document.querySelector('{selector}'))");
    browser.evaluate(&fits) == true
}

/// Waits until the page shows the step, and the pictures that go with it.
#[track_caller]
fn expect_step(browser: &Browser, step: &str) {
    browser.expect("#step", step);
    browser.expect("#scene:not(.loading) #table", "status");
    assert!(!browser.text("body").contains("Safety holds"));
    assert_eq!(browser.errors(), json!([]));
}

fn photograph(browser: &Browser, name: &str) -> Vec<u8> {
    let (folder, png) = (
        Path::new(env!("CARGO_TARGET_TMPDIR")).join("explorer"),
        browser.screenshot(),
    );
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join(format!("{name}.png")), &png).unwrap();
    png
}

fn walk_through_finding_3(browser: &Browser) {
    let folder = Folder::new();
    let server = folder.explore(&["--trace", &saved("finding-3")]);
    browser.open(&server.link);
    expect_step(browser, "Step 30 of 30");
    browser.expect(
        "#verdict.violated",
        "This state violates completion, no-leak.",
    );
    browser.expect("#verdict", "8 waits for 1 to ACK 8:1");
    browser.expect("#properties", "Violated: completion");
    browser.expect("#processes", "stuck");
    assert!(!browser.text("#properties").contains("Holds"));
    let png = photograph(browser, "finding-3");
    if is_updating() {
        fs::write(in_project("docs/explorer.png"), png).unwrap();
    }

    assert!(!browser.text("body").contains("has changed"));

    browser.click("back", "Back");
    expect_step(browser, "Step 29 of 30");
    browser.expect("#verdict:not(.violated)", "No violation in this state");
    browser.expect("#next", "8 learns that 5 crashed ⚠ violates completion");
    browser.click("forward", "Forward");
    browser.expect("#verdict.violated", "completion");

    browser.click("path", "6 receives ACK 8:1 from 7");
    expect_step(browser, "Step 17 of 30");
    browser.press(ARROW_UP);
    expect_step(browser, "Step 16 of 30");
    browser.press('j');
    expect_step(browser, "Step 17 of 30");
    browser.expect("#table", "6 (for 0),");
    browser.expect("#table", "6 (for 1)");
    photograph(browser, "finding-3-step-17");

    browser.click("next", "clearing the entry for 1");
    expect_step(
        browser,
        "Step 18 of 18: 4 receives ACK 8:1 from 6, clearing the entry for 1",
    );
    browser.expect("#sequence", "sends ACK 8:1 to 1");
    let download = browser.evaluate("document.querySelector('#download').pathname");
    let ran = folder.replay(&server.json(download.as_str().unwrap()), &["--finish"]);
    assert_eq!(
        ran.code, 0,
        "the other entry would have let the source finish: {ran:?}"
    );

    browser.click("saved", "Saved trace");
    expect_step(browser, "Step 30 of 30");
    browser.resize(700, 900);
    browser.open(&server.url("/"));
    expect_step(browser, "Step 30 of 30");
    assert_eq!(browser.evaluate("scrollY"), 0, "the verdict is in sight");
    photograph(browser, "narrow");
    browser.resize(1440, 1100);
    let foreign =
        "performance.getEntriesByType('resource').filter((r) => !r.name.startsWith(origin))";
    assert_eq!(browser.evaluate(foreign), json!([]));
    browser.open("about:blank");
}

fn run_to_completion(browser: &Browser) {
    let folder = Folder::new();
    let server = folder.explore_instance("--protocol reliable --variant paper -n 3");
    browser.open(&server.link);
    expect_step(browser, "Step 0 of 0");
    browser.expect("#properties", "Unknown: no-leak");
    photograph(browser, "start");
    browser.click("run", "Run to completion");
    browser.expect("#progress", "Done: exhaustive");
    browser.expect("#properties", "Holds: agreement");
    browser.click("properties", "no-leak");
    browser.expect("#verdict.violated", "This state violates no-leak.");
    expect_step(browser, "Step");
    photograph(browser, "searched");

    let endless = folder.explore_instance("--protocol reliable -n 32 --crashes 8 --threads 1");
    browser.open(&endless.link);
    expect_step(browser, "Step 0 of 0");
    browser.click("run", "Run to completion");
    browser.click("stop", "Stop");
    browser.expect("#progress", "Cut short by Stop");
    assert!(!browser.text("#properties").contains("Holds"));
    browser.open("about:blank");
}

fn see_each_kind_of_picture(browser: &Browser) {
    let folder = Folder::new();
    let instance = json!({"protocol": "detector", "n": 16, "crashes": 2, "recoveries": 1});
    let steps = [
        "5 crashes",
        "everyone tests",
        "12 crashes",
        "5 restarts",
        "everyone tests",
    ];
    folder.write(
        "detector.json",
        json!({"version": 1, "instance": instance, "steps": steps}).to_string(),
    );
    for (name, file, offset, step, picture) in [
        ("n16", saved("finding-3-n16"), 0, "Step 58 of 58", "stuck"),
        (
            "n16-step-29",
            saved("finding-3-n16"),
            29,
            "Step 29 of 58",
            "waits ×2",
        ),
        (
            "rejoin",
            saved("rejoin-no-roster"),
            0,
            "Step 19 of 19",
            "Announcement of 3#1",
        ),
        (
            "detector",
            "detector.json".into(),
            0,
            "Step 5 of 5",
            "Tests of the next round",
        ),
    ] {
        let server = folder.explore(&["--trace", &file]);
        browser.open(&format!("{}?offset={offset}", server.link));
        expect_step(browser, step);
        browser.expect("#processes", picture);
        photograph(browser, name);
        // The stock page asks for the successors of every step on the way.
        let asked =
            "performance.getEntriesByType('resource').filter((r) => r.name.includes('.states'))";
        assert!(
            browser
                .evaluate(&format!("{asked}.length"))
                .as_u64()
                .unwrap()
                <= 2
        );
        browser.open("about:blank");
    }
}

/// How many texts of a picture start with `start`, are wholly in sight, and are large enough to read.
fn legible(browser: &Browser, picture: &str, start: &str) -> u64 {
    let count = browser.evaluate(&format!(
        "[...document.querySelectorAll('#{picture} .sheet text')].filter((text) => {{
            const port = text.closest('.port').getBoundingClientRect();
            const box = text.getBoundingClientRect();
            return text.textContent.startsWith('{start}') && box.height >= 7
                && box.left >= port.left && box.right <= Math.min(port.right, innerWidth)
                && box.top >= port.top && box.bottom <= Math.min(port.bottom, innerHeight);
        }}).length"
    ));
    count.as_u64().unwrap()
}

#[track_caller]
fn assert_legible(browser: &Browser, picture: &str, texts: &[&str]) {
    for text in texts {
        assert!(legible(browser, picture, text) > 0, "`{text}` in {picture}");
    }
}

fn find_the_violation_in_a_large_tree(browser: &Browser) {
    let folder = Folder::new();
    let check = "check --protocol best-effort -n 128 --fault no-resend --may-crash 120 \
        --property completion --walks 200 --save-traces .";
    let ran = folder.run(&check.split(' ').collect::<Vec<_>>());
    assert_eq!(ran.code, 1, "{ran:?}");
    browser.resize_page(1280, 720);
    for (name, file) in [("n32", &*case("stall-n32")), ("n128", "completion.json")] {
        let server = folder.explore(&["--trace", file]);
        browser.open(&server.link);
        expect_step(browser, "Step");
        photograph(browser, name);
        let stuck = legible(browser, "processes", "stuck");
        assert!(stuck > 0 && legible(browser, "sequence", "violates") > 0);

        let width = || browser.evaluate("document.querySelector('#processes svg').clientWidth");
        let (width, first) = (|| width().as_u64().unwrap(), width().as_u64().unwrap());
        browser.click("processes", "+");
        assert!(width() > first);
        browser.click("processes", "Fit");
        let port = browser.evaluate("document.querySelector('#processes .port').clientWidth");
        assert!(width() <= port.as_u64().unwrap());
        photograph(browser, &format!("{name}-fit"));
        browser.click("processes", "Violation");
        assert_eq!(legible(browser, "processes", "stuck"), stuck);
        browser.open("about:blank");
    }
}

fn open_a_hostile_trace_and_a_broken_link(browser: &Browser) {
    let (folder, mut trace) = (Folder::new(), json_file(saved("finding-1")));
    let note = "<img id=intruder src=x onerror=alert(1)>";
    trace["note"] = json!(note);
    folder.write("trace.json", trace.to_string());
    let server = folder.explore(&["--trace", "trace.json"]);
    browser.open(&server.link);
    expect_step(browser, "Step 3 of 3");
    assert_has(&browser.text("#note"), note);
    assert_eq!(
        browser.evaluate("document.querySelector('#intruder')"),
        json!(null)
    );

    browser.open(&server.url("/#/steps/0/0/99/1"));
    browser.expect(
        "#problem",
        "This link does not fit the instance: step 2 is `99`",
    );
    expect_step(browser, "Step 1 of 1");
    photograph(browser, "broken-link");

    let address = server.address.clone();
    drop(server);
    browser.click("next", "crashes");
    browser.expect("#problem", "The server does not answer");

    // The tab is still open, and the new link differs from its address only in the hash.
    let next = folder.explore_on(&address, &["--trace", &saved("finding-2")]);
    browser.open(&next.link);
    browser.expect("#verdict.violated", "validity");
    browser.expect("#note", "null parent");
}
