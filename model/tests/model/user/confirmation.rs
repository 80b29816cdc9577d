//! The time that it takes to confirm a handler's answers, and what a limit does to it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use vcube_model::{Ending, Event, Options, Report, Verdict};

use super::{model, shout, system};

/// Checks a handler that sleeps before each answer that is confirmed, by their count so far.
/// Also says whether the progress showed the confirmation.
fn check_slowly(
    timeout: Option<Duration>,
    delay: impl Fn(u32) -> Duration + Send + 'static,
) -> (Report, bool) {
    let (asked, confirmed) = (std::sync::Mutex::new(Vec::new()), AtomicU32::new(0));
    let model = model(&system(2, 1), move |request, answer| {
        shout(request, answer);
        let mut asked = asked.lock().unwrap();
        // The search asks each question twice.
        if asked.iter().filter(|it| *it == request).count() >= 2 {
            std::thread::sleep(delay(confirmed.fetch_add(1, Relaxed)));
        }
        asked.push(request.clone());
    });
    let (mut options, mut was_shown) = (Options::default(), false);
    options.timeout = timeout;
    let report = model.check(&options, |event| {
        was_shown |= matches!(event, Event::Progress(now) if now.is_confirming);
    });
    (report.unwrap(), was_shown)
}

const LIMIT: Duration = Duration::from_secs(1);

#[test]
fn confirmation_shows_in_the_progress_and_in_the_time() {
    let pause = Duration::from_millis(400);
    let (report, was_shown) = check_slowly(None, move |count| pause * u32::from(count == 0));
    assert!(was_shown && report.elapsed >= pause);
    assert!(report.confirmation.unwrap().answers > 0);
}

#[test]
fn a_finished_search_holds_though_the_limit_passes_while_it_is_confirmed() {
    let (report, _) = check_slowly(Some(LIMIT), |count| LIMIT * u32::from(count == 0));
    assert_eq!(
        (report.ending, report.verdict()),
        (Ending::Exhausted, Verdict::Holds)
    );
    assert!(report.elapsed >= LIMIT && report.confirmation.unwrap().is_complete);
}

#[test]
fn checks_that_are_not_essential_may_overrun_by_any_amount() {
    let all = check_slowly(None, |_| Duration::ZERO)
        .0
        .confirmation
        .unwrap()
        .answers as u32;
    let has_slept = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&has_slept);
    // The audit comes last, and is not among the answers that are counted.
    let (report, _) = check_slowly(Some(LIMIT), move |count| {
        LIMIT * 3 * u32::from(count >= all && !flag.swap(true, Relaxed))
    });
    assert!(has_slept.load(Relaxed));
    assert_eq!(
        (report.ending, report.verdict()),
        (Ending::Exhausted, Verdict::Holds)
    );
}

#[test]
fn nothing_holds_if_there_is_no_time_for_the_essential_checks() {
    let (report, _) = check_slowly(Some(LIMIT), |count| LIMIT * 3 * u32::from(count == 0));
    assert_eq!(
        (report.ending, report.verdict()),
        (Ending::TimeLimit, Verdict::Unknown)
    );
    assert!(!report.confirmation.unwrap().is_complete);
}
