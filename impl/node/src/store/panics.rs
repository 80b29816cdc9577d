//! redb trusts the pages that it has not been asked to verify, and may panic on a damaged one.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use tracing::debug;

use super::fault::{Result, damaged};

thread_local! {
    static IS_CONTAINED: Cell<bool> = const { Cell::new(false) };
}

/// Turns a panic in `work` into an error that says the store is damaged.
pub(super) fn contained<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    static HOOK: Once = Once::new();
    // A panic that aborts has to be reported, and a thread that is panicking cannot set a hook.
    if cfg!(panic = "unwind") && !std::thread::panicking() {
        HOOK.call_once(wrap_hook);
    }
    let was_contained = IS_CONTAINED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    IS_CONTAINED.set(was_contained);
    outcome.unwrap_or_else(|_| Err(damaged("a page makes no sense")))
}

/// Logs a contained panic, and leaves every other to the hook that the program had.
fn wrap_hook() {
    let earlier = panic::take_hook();
    panic::set_hook(Box::new(move |panic| match IS_CONTAINED.get() {
        true => debug!("in the store: {}", vcube_text::excerpt(&panic.to_string())),
        false => earlier(panic),
    }));
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;
    use crate::StoreFault;

    /// The hook belongs to the whole process, so the test runs itself again in one of its own.
    #[test]
    fn only_a_contained_panic_is_kept_off_stderr() {
        const CHILD: &str = "VCUBE_TEST_PANICS";
        if std::env::var_os(CHILD).is_some() {
            let outcome = contained::<()>(|| panic!("a bad page"));
            assert!(matches!(outcome, Err(StoreFault::Damaged(_))));
            assert!(panic::catch_unwind(|| panic!("a real bug")).is_err());
            return;
        }
        let name = "store::panics::tests::only_a_contained_panic_is_kept_off_stderr";
        let mut child = Command::new(std::env::current_exe().unwrap());
        child.args(["--exact", name, "--nocapture"]).env(CHILD, "1");
        let output = child.output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{stderr}");
        assert!(stderr.contains("a real bug") && !stderr.contains("a bad page"));
    }
}
