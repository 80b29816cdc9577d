//! A run as numbered lines of text.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;
use vcube_text::excerpt;

use crate::passage::{Passage, passages};
use crate::run::Run;
use crate::step::MAX_LISTED;
use crate::user::{Labels, Value};

/// A sentence longer than this does not widen the column for all the others.
const MAX_COLUMN: usize = 52;
/// The most labels that are explained, and the most that is shown of the packet behind each.
const MAX_MEANINGS: usize = 40;
const MEANING_CHARS: usize = 400;

/// The steps of a [`Run`] and what came of each, for printing. Three or more notices in a row that
/// change only views share a line. Each change to the state of a user's handler has a line of its
/// own, and its long packets have labels, which are explained at the end.
#[derive(Clone, Copy)]
pub struct Listing<'a> {
    run: &'a Run,
    added_from: usize,
    skipped: &'a [(usize, String)],
}

impl Run {
    /// Its steps as text.
    pub fn listing(&self) -> Listing<'_> {
        Listing {
            run: self,
            added_from: usize::MAX,
            skipped: &[],
        }
    }
}

impl<'a> Listing<'a> {
    /// Marks with `+` the steps that follow the first `count`.
    pub fn with_added_after(mut self, count: usize) -> Self {
        self.added_from = count;
        self
    }

    /// Also lists sentences that were not possible, each with the number of steps taken before it.
    pub fn with_skipped(self, skipped: &'a [(usize, String)]) -> Self {
        Self { skipped, ..self }
    }

    /// The mark, the sentence and the outcome of each line.
    fn lines(&self, labels: &Labels) -> impl Iterator<Item = [String; 3]> {
        let taken = passages(self.run, labels).flat_map(|passage| {
            let place = passage.steps.start;
            self.lines_of(passage).map(move |line| (place, line))
        });
        let skipped = self.skipped.iter().map(|(place, sentence)| {
            let (sentence, outcome) = (excerpt(sentence.trim()), "skipped: not possible here");
            (*place, ["- ".into(), sentence, outcome.into()])
        });
        let lines = skipped.merge_by(taken, |skipped, taken| skipped.0 <= taken.0);
        lines.map(|(_, line)| line)
    }

    fn lines_of(&self, passage: Passage) -> impl Iterator<Item = [String; 3]> + use<> {
        let is_added = passage.steps.start >= self.added_from;
        let mark = format!(
            "{}{}.",
            if is_added { "+" } else { "" },
            passage.numbers("-")
        );
        let summary = Some(passage.summary).filter(|summary| !summary.is_empty());
        let names = Some(passage.violated).filter(|names| !names.is_empty());
        let alarm = names.map(|names| format!("VIOLATES {names}"));
        let outcome = summary.into_iter().chain(alarm).join("; ");
        let changes = self.run.steps()[passage.steps.start].changes(MAX_LISTED);
        let mut outcomes = [outcome]
            .into_iter()
            .chain(changes)
            .filter(|it| !it.is_empty());
        let first = [mark, passage.sentence, outcomes.next().unwrap_or_default()];
        let others = outcomes.map(|change| [String::new(), String::new(), change]);
        [first].into_iter().chain(others)
    }
}

impl Display for Listing<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (labels, mut marks, mut sentences) = (Labels::of(self.run), 5, 0);
        for [mark, sentence, _] in self.lines(&labels) {
            marks = mark.len().max(marks);
            sentences = sentence.chars().count().clamp(sentences, MAX_COLUMN);
        }
        for [mark, sentence, outcome] in self.lines(&labels) {
            let line = format!("{mark:>marks$} {sentence:sentences$}  {outcome}");
            writeln!(f, "{}", line.trim_end())?;
        }
        let mut meanings = labels.meanings();
        for (label, packet) in meanings.by_ref().take(MAX_MEANINGS) {
            let packet = Value::of(Some(packet)).folded(MEANING_CHARS);
            writeln!(f, "  {label} stands for {packet}")?;
        }
        match meanings.count() {
            0 => Ok(()),
            more => writeln!(
                f,
                "  {more} more labels stand for packets that the Explorer shows."
            ),
        }
    }
}
