//! What a person at a terminal sees of a running search, and how they stop it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use indicatif::{HumanBytes, HumanCount, ProgressBar, ProgressFinish};
use vcube_model::Progress;

use crate::exit::{Exit, Failure};

/// A line on stderr with the states, rate and memory. It shows only on a terminal, and is cleared
/// when dropped.
pub struct ProgressLine(ProgressBar);

impl ProgressLine {
    /// A line that is blank until the first update.
    pub fn new() -> Self {
        Self(ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear))
    }

    /// Shows how far the search called `label` has come.
    pub fn update(&self, label: &str, progress: &Progress) {
        let seconds = progress.elapsed.as_secs_f64();
        self.0.set_message(format!(
            "{label}: {} states, {} a second, {}, {seconds:.0} s",
            HumanCount(progress.states),
            HumanCount((progress.states as f64 / seconds) as u64),
            HumanBytes(progress.memory),
        ));
        self.0.tick();
    }
}

/// Makes Ctrl-C set `cancel`, which ends a search with a partial report. A second one exits.
pub fn cancel_on_ctrl_c(cancel: &Arc<AtomicBool>) -> Result<(), Failure> {
    let cancel = Arc::clone(cancel);
    let handler = move || {
        if cancel.swap(true, Ordering::Relaxed) {
            std::process::exit(Exit::CutShort as i32);
        }
    };
    ctrlc::set_handler(handler)
        .map_err(|error| Failure::internal(format!("cannot catch Ctrl-C: {error}")))
}
