//! GitHub-flavoured Markdown, for a job summary or a comment.

use vcube_text::printable;

use super::Report;
use crate::outcome::Status;

/// Makes `text` inert in a heading or a table cell.
fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for c in printable(text).chars() {
        if r"\`*_[]<>|&~#$!@".contains(c) {
            escaped.push('\\');
        }
        escaped.push(c);
    }
    escaped
}

impl Report {
    /// The tally, each failure in full, and a table of all entries.
    pub fn to_markdown(&self) -> String {
        let (title, status, tally) = (escape(&self.title()), self.status(), self.tally());
        let mut text = format!("## vcube verify: {title}\n\n**{status}**: {tally}\n\n");
        for outcome in self.troubles() {
            // An indented block has no closing fence for a suite's own text to imitate.
            let details = outcome.details().replace('\n', "\n    ");
            let (status, name) = (outcome.status, escape(&outcome.name));
            text += &format!("### {status}: {name}\n\n    {details}\n\n");
        }
        text += "| status | entry | found | bounds | cost |\n|---|---|---|---|---|\n";
        for outcome in &self.outcomes {
            let status = match outcome.status {
                Status::Passed => outcome.status.to_string(),
                other => format!("**{other}**"),
            };
            let cells = [&outcome.name, &outcome.findings(), &outcome.bounds];
            let cells = cells.map(|cell| escape(cell)).join(" | ");
            text += &format!("| {status} | {cells} | {} |\n", outcome.cost());
        }
        text
    }
}
