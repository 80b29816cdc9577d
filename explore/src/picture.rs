//! Draws runs as SVG. No state is told from another by colour alone.

mod canvas;
mod culprits;
mod detector;
mod equipment;
mod layout;
mod legend;
mod losses;
mod sequence;
mod sessions;
mod symbols;
mod tree;
mod user;

use serde_json::{Value, json};
use vcube_model::Protocol;

use crate::run::Run;
use crate::table;
use crate::user::Labels;
use canvas::{Canvas, Font, at};
use culprits::Culprits;

/// The widest picture that has its key beside it rather than below.
const KEY_BESIDE_UP_TO: f64 = 440.0;

/// The processes in the last state, with a key.
fn processes(run: &Run, labels: &Labels) -> Canvas {
    let mut canvas = match run.model().instance().protocol {
        Protocol::Detector => detector::draw(run),
        _ if run.model().instance().handler.is_some() => user::draw(run, labels),
        _ => tree::draw(run),
    };
    let (key, width) = (legend::for_processes(run, &canvas), canvas.width());
    if width <= KEY_BESIDE_UP_TO {
        let key = key.in_columns();
        canvas.place(at(width + 24.0, 0.0), key);
    } else {
        let key = key.in_rows(width);
        canvas.append(key, 4.0);
    }
    canvas
}

/// The pictures for the Explorer's page, the part of each to show first, and the first process that
/// a violation names.
pub fn for_page(run: &Run, labels: &Labels) -> Value {
    let (processes, sequence) = (processes(run, labels), sequence::draw(run, labels));
    json!({
           "focus": {"processes": processes.focus_box(), "sequence": sequence.focus_box()},
           "culprit": Culprits::of(run, &[]).ids.first(),
           "processes": processes.finish("The processes in this state"),
           "sequence": sequence.finish("Sequence diagram of the path"),
           "words": sequence::words(run, labels).finish("The steps in words"),
    "headings": sequence::headings(run).finish("The lifelines"),
       })
}

impl Run {
    /// An SVG document with the verdict, the processes in the last state and a sequence diagram.
    pub fn diagram(&self) -> String {
        document(self)
    }
}

/// Both pictures, under the instance, the verdict and the note.
fn document(run: &Run) -> String {
    let labels = &Labels::of(run);
    let (processes, sequence) = (processes(run, labels), sequence::draw(run, labels));
    let width = processes.width().max(sequence.width());
    let breaches = run.breaches();
    let headline = run.verdict();
    let style = if breaches.is_empty() {
        Font::HEADING
    } else {
        Font::ALARM
    };

    let mut page = Canvas::default();
    let mut say = |text: &str, font, gap| page.append(Canvas::paragraph(text, font, width), gap);
    say(&headline, style, 0.0);
    for breach in &breaches {
        say(
            &format!("{}: {}.", breach.name, breach.reason),
            Font::BODY,
            2.0,
        );
    }
    if let Some(note) = run.note() {
        say(note, Font::BODY, 8.0);
    }
    say(&run.model().instance().to_string(), Font::ASIDE, 8.0);
    page.append(processes, 14.0);
    list(
        &mut page,
        "States",
        &table::states(run.model(), run.state()),
    );
    page.append(sequence, 20.0);
    let meanings = labels
        .meanings()
        .map(|(label, packet)| format!("{label} stands for {packet}"));
    list(&mut page, "Packets", &meanings.collect::<Vec<_>>());
    page.finish(&headline) + "\n"
}

/// Adds `lines`, if there are any, under `caption`. Each keeps its indentation.
fn list(page: &mut Canvas, caption: &str, lines: &[String]) {
    let width = page.width();
    if !lines.is_empty() {
        page.append(Canvas::paragraph(caption, Font::CAPTION, width), 12.0);
    }
    for line in lines {
        let indent = (line.len() - line.trim_start().len()) as f64 * 6.0;
        let paragraph = Canvas::paragraph(line, Font::ASIDE, width - indent);
        page.place(at(indent, page.height() + 1.0), paragraph);
    }
}
