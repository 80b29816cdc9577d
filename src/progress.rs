//! What a person sees of a running search, and how they stop it.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use indicatif::{HumanBytes, HumanCount, ProgressBar, ProgressFinish, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};
use vcube_model::{Event, Progress};

use crate::exit::{Exit, Failure};

/// Signals this close together are one request: `timeout` sends to the process and to its group.
const SAME_REQUEST: Duration = Duration::from_millis(200);

/// A line on stderr with the violations so far, the states, rate and memory. It shows only on a
/// terminal, and is cleared when dropped. Each violation and each dropped reduction also gets a line
/// of its own, everywhere.
pub struct ProgressLine<'a> {
    bar: ProgressBar,
    label: &'a str,
    violated: Vec<String>,
}

impl<'a> ProgressLine<'a> {
    /// A line for the search called `label`. It is blank until the first event.
    pub fn new(label: &'a str) -> Self {
        let style = ProgressStyle::with_template("{spinner} {wide_msg}");
        let bar = ProgressBar::new_spinner().with_style(style.expect("the template is valid"));
        Self {
            bar: bar.with_finish(ProgressFinish::AndClear),
            label,
            violated: Vec::new(),
        }
    }

    /// Shows what the search has to tell.
    pub fn show(&mut self, event: Event) {
        match event {
            Event::Progress(progress) => self.update(progress),
            Event::Violation {
                name,
                counterexample,
                ..
            } => {
                self.violated.push(name.to_owned());
                let (label, reason) = (self.label, &counterexample.reason);
                self.say(&format!("{label}: {name} is violated: {reason}"));
            }
            Event::Dropped(dropped) => self.say(&format!("{}: {dropped}", self.label)),
            _ => {}
        }
    }

    /// Whether some violation has been shown.
    pub fn has_violation(&self) -> bool {
        !self.violated.is_empty()
    }

    /// Prints a line that stays. A closed stderr must not cost the report.
    pub fn say(&self, text: &str) {
        let text = vcube_text::printable(text);
        self.bar.suspend(|| _ = writeln!(io::stderr(), "{text}"));
    }

    fn update(&self, progress: &Progress) {
        let seconds = progress.elapsed.as_secs_f64();
        let violated = match &self.violated[..] {
            [] => String::new(),
            [one] => format!("{one} VIOLATED, "),
            [first, more @ ..] => format!("{first} and {} more VIOLATED, ", more.len()),
        };
        let pace = match progress.is_confirming {
            true => "now confirming the handler's answers".to_owned(),
            false => format!(
                "{} a second",
                HumanCount((progress.states as f64 / seconds) as u64)
            ),
        };
        self.bar.set_message(format!(
            "{}: {violated}{} states, {pace}, {}, {seconds:.0} s",
            self.label,
            HumanCount(progress.states),
            HumanBytes(progress.memory),
        ));
        self.bar.tick();
    }
}

/// Makes Ctrl-C and SIGTERM set `cancel`, which ends a search with a partial report. A second
/// signal exits.
pub fn cancel_on_signal(cancel: &Arc<AtomicBool>) -> Result<(), Failure> {
    let is_armed = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        let (code, is_armed) = (Exit::CutShort as i32, Arc::clone(&is_armed));
        signal_hook::flag::register_conditional_shutdown(signal, code, is_armed)
            .and_then(|_| signal_hook::flag::register(signal, Arc::clone(cancel)))
            .map_err(|error| Failure::internal(format!("cannot catch signals: {error}")))?;
    }
    let cancel = Arc::clone(cancel);
    thread::Builder::new().spawn(move || {
        while !cancel.load(Ordering::Relaxed) {
            thread::sleep(SAME_REQUEST / 4);
        }
        thread::sleep(SAME_REQUEST);
        is_armed.store(true, Ordering::Relaxed);
    })?;
    Ok(())
}
