//! A handler that raises, and one that is edited while the page is open.

use serde_json::json;

use super::{expect_step, laptop, legible, photograph, take};
use crate::support::{Folder, Server};
use crate::webdriver::Browser;

#[test]
#[ignore = "needs chromium, chromedriver and python3"]
fn a_user_mends_a_handler_that_raises() {
    let (browser, folder) = (laptop(), Folder::new());
    let command = folder.handler("raises");
    let server = folder.explore_handler("--protocol reliable -n 3", &command);
    browser.open(&server.link);
    expect_step(&browser, "Step 0 of 0");
    browser.click("run", "Run to completion");
    browser.expect("#progress", "The search failed");
    browser.click("unanswered", "no answer");
    browser.expect("#stderr", "relay before original");
    assert!(!browser.text("#properties").contains("Holds"));

    browser.click("path", "initial state");
    expect_step(&browser, "Step 0 of");
    step_into_the_exception(&browser, &server);

    folder.edit("raises.py", "raise KeyError(", "raise KeyError((");
    browser.expect("#edited", "raises.py has changed");
    photograph(&browser, "edited");
    browser.click("edited", "Reload and retry");
    browser.expect("#reloaded", "Step 1 of 6 has no answer");
    browser.expect("#stderr", "SyntaxError");

    folder.edit("raises.py", "raise KeyError((", "str(");
    browser.click("edited", "Reload and retry");
    browser.expect("#reloaded", "every step was taken again");
    expect_step(
        &browser,
        "Step 6 of 6: 2 receives [0,1] from 1 → delivers 0:1",
    );
    photograph(&browser, "reloaded");
    assert!(!browser.text("body").contains("no answer"));
    browser.click("run", "Run to completion");
    browser.expect("#properties", "Holds: agreement");
    browser.open("about:blank");
}

fn step_into_the_exception(browser: &Browser, server: &Server) {
    take(
        browser,
        &[
            "0 broadcasts",
            "0 crashes",
            "2 learns",
            "1 learns",
            "1 receives",
        ],
    );
    let choices = "2 receives [0,1] from 0\n2 receives [0,1] from 1 ⚠ no answer";
    assert_eq!(browser.text("#next"), choices);
    take(browser, &["2 receives [0,1] from 1"]);
    photograph(browser, "raises");
    browser.expect("#verdict", "The handler has no answer to this step.");
    let request = r#"{"version":1,"protocol":"reliable","n":3,"process":2,"state":{"crashed":[0],"have":[]},"input":{"from":1,"packet":[0,1]}}"#;
    assert_eq!(browser.text("#request"), request);
    browser.expect("#stderr", "KeyError: 'relay before original'");
    assert!(legible(browser, "sequence", "the handler has no answer") > 0);

    let page = browser.text("body");
    assert_eq!(browser.text("#path").matches('⚠').count(), 1);
    assert!(
        !page.contains("ignores it") && !page.contains("Violated") && !page.contains("At rest")
    );
    browser.expect("#sequence", "delivers 0:1; sends [0,1] to 1, 2");
    let download = browser.evaluate("document.querySelector('#download').pathname");
    let trace = server.json(download.as_str().unwrap());
    assert_eq!(trace["violates"], json!(null));
    assert_eq!(trace["steps"][5], "2 receives [0,1] from 1");
}
