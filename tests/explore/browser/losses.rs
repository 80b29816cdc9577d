//! Cuts and the built-in protocols on a small screen.

use super::{assert_legible, expect_step, is_unclipped, laptop, photograph};
use crate::support::{Folder, saved};

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_cut_says_what_it_lost() {
    let (browser, folder) = (laptop(), Folder::new());
    let check = "check --protocol best-effort -n 4 --cuts 1 --crashes 0 --messages 2 \
        --fault no-catch-up --property convergence --threads 1 --save-traces .";
    assert_eq!(folder.run(&check.split(' ').collect::<Vec<_>>()).code, 1);
    let server = folder.explore(&["--trace", "convergence.json"]);
    browser.open(&server.link);
    expect_step(&browser, "Step");
    photograph(&browser, "cut-end");
    browser.expect("#verdict", "0 retains 0:2, which 1 never gets");
    assert_legible(&browser, "processes", &["TREE 0:2 lost", "lost to a cut"]);

    browser.click("path", "is cut off");
    expect_step(&browser, "is cut off");
    photograph(&browser, "cut");
    browser.expect("#step", "TREE 0:2 from 0 to 1 is lost to the cut");
    let key = ["up", "broken session", "lost to a cut"];
    assert_legible(
        &browser,
        "processes",
        &[&["TREE 0:2 lost"], &key[..]].concat(),
    );
    assert_legible(&browser, "sequence", &["TREE 0:2 from 0 to 1 is lost"]);
    assert!(!browser.text("#scene").contains("lost to a crash"));
    assert!(is_unclipped(&browser, "#table"));

    for (name, offset) in [("finding-3", 0), ("finding-3", 13), ("healing-catch-up", 4)] {
        let server = folder.explore(&["--trace", &saved(name)]);
        browser.open(&format!("{}?offset={offset}", server.link));
        expect_step(&browser, "Step");
        photograph(&browser, &format!("{name}-small-{offset}"));
        assert!(is_unclipped(&browser, "#table"), "{name}");
        browser.open("about:blank");
    }
}
