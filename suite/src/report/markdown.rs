//! GitHub-flavoured Markdown, for a job summary or a comment.

use vcube_text::{abridged, excerpt};

use super::Report;
use crate::outcome::{Outcome, Status};

/// GitHub drops a summary of over 1 MiB whole. This leaves room for the headings.
const MAX_BYTES: usize = 1_000_000;
/// The most that is said of one failure.
const MAX_DETAILS_BYTES: usize = 50_000;

/// Makes `text` inert in a heading or a table cell.
fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for c in excerpt(text).chars() {
        if r"\`*_[]<>|&~#$!@".contains(c) {
            escaped.push('\\');
        }
        escaped.push(c);
    }
    escaped
}

fn section(outcome: &Outcome) -> String {
    // An indented block has no closing fence for a suite's own text to imitate.
    let details = abridged(&outcome.details(), MAX_DETAILS_BYTES).replace('\n', "\n    ");
    let (status, name) = (outcome.status, escape(&outcome.name));
    format!("### {status}: {name}\n\n    {details}\n\n")
}

fn row(outcome: &Outcome) -> String {
    let status = match outcome.status {
        Status::Passed => outcome.status.to_string(),
        other => format!("**{other}**"),
    };
    let cells = [&outcome.name, &outcome.findings(), &outcome.bounds];
    let cells = cells.map(|cell| escape(cell)).join(" | ");
    format!("| {status} | {cells} | {} |\n", outcome.cost())
}

/// The first of `parts` that fit in `room` bytes, and then a note on the `rest`, if there are any.
fn fitting(mut parts: impl Iterator<Item = String>, room: usize, rest: &str) -> String {
    let mut text = String::new();
    while let Some(part) = parts.next() {
        if text.len() + part.len() > room {
            let left_out = 1 + parts.count();
            return text
                + &format!("\nLeft out for size: {left_out} {rest}. The JSON report has all.\n\n");
        }
        text += &part;
    }
    text
}

impl Report {
    /// The tally, each failure in full, and a table of all entries.
    ///
    /// It stays under 1 MiB, and says what it leaves out for that. Rows that passed are the first to go.
    pub fn to_markdown(&self) -> String {
        let (title, status, tally) = (escape(&self.title()), self.status(), self.tally());
        let mut text = format!("## vcube verify: {title}\n\n**{status}**: {tally}\n\n");
        text += &fitting(self.troubles().map(section), MAX_BYTES / 2, "more failures");
        text += "| status | entry | found | bounds | cost |\n|---|---|---|---|---|\n";
        let room = MAX_BYTES - text.len();
        let mut rows: Vec<_> = self
            .outcomes
            .iter()
            .map(|it| (it.status, row(it)))
            .collect();
        if rows.iter().map(|(_, row)| row.len()).sum::<usize>() > room {
            rows.sort_by_key(|(status, _)| *status == Status::Passed);
        }
        text + &fitting(rows.into_iter().map(|(_, row)| row), room, "more rows")
    }
}
