//! A run cut into the rows that the text and the sequence diagram both show.

use std::ops::Range;

use itertools::Itertools;
use vcube_model::Action;

use crate::narrate::learned;
use crate::run::Run;
use crate::step::Step;
use crate::user::Labels;

/// So many idle notices in a row are told as one.
const FOLD_FROM: usize = 3;

/// One step, or several notices that change only views.
pub struct Passage {
    /// The places of its steps, from 0.
    pub steps: Range<usize>,
    pub sentence: String,
    pub summary: String,
    /// The names of the claims that are false after it, with commas.
    pub violated: String,
}

impl Passage {
    /// The number of its step, or those of its first and last with `dash` between them.
    pub fn numbers(&self, dash: &str) -> String {
        let ends = [self.steps.start + 1, self.steps.end];
        ends.into_iter().dedup().join(dash)
    }
}

fn is_idle(step: &Step) -> bool {
    matches!(step.action, Action::Notice { .. }) && step.summary.is_empty()
}

pub fn passages(run: &Run, labels: &Labels) -> impl Iterator<Item = Passage> {
    let (steps, mut next) = (run.steps(), 0);
    std::iter::from_fn(move || {
        let (start, step) = (next, steps.get(next)?);
        // A fold ends at a violation, so that the row of each is marked.
        let ahead = steps[start..].iter().take_while(|step| is_idle(step));
        let idle = ahead
            .take_while_inclusive(|step| step.breaches.is_empty())
            .count();
        let (length, sentence, summary) = if idle >= FOLD_FROM {
            let news = steps[start..][..idle].iter().flat_map(|step| &step.news);
            let sentence = format!("{idle} notices that change only views");
            (idle, sentence, learned(news))
        } else {
            (1, step.sentence(labels), step.outcome(labels))
        };
        next += length;
        Some(Passage {
            steps: start..next,
            sentence,
            summary,
            violated: steps[next - 1].violated().join(", "),
        })
    })
}
