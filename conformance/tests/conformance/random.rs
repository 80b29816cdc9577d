//! Random schedules up to n=64.

use vcube_conformance::{RandomOptions, random};

#[test]
fn random_schedules_go_as_in_the_model() {
    let report = random(RandomOptions::default()).unwrap_or_else(|error| panic!("{error}"));
    assert_eq!((report.cases, report.largest_n), (200, 64));
    assert!(report.crashes > 200 && report.restarts > 100, "{report:?}");
}

#[test]
fn the_seed_decides_the_schedules() {
    let run = |seed| {
        let mut options = RandomOptions::default();
        (options.cases, options.max_n, options.seed) = (10, 6, seed);
        random(options).unwrap()
    };
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}
