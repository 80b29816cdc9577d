//! A state as a table with a row per process.

use itertools::Itertools;
use vcube_model::healing::Healer;
use vcube_model::user::Json;
use vcube_model::{Id, Identity, MessageId, Model, Process, State};

use crate::narrate::{Life, awaited, identity, ranges, waits};
use crate::parcel::Parcel;
use crate::run::Run;
use crate::user::{Labels, Value, timer_name};

const HEADINGS: [&str; 13] = [
    "id",
    "status",
    "delivered",
    "suspects",
    "knows of",
    "counts out",
    "sidelines",
    "waits for",
    "owes ACK",
    "tests",
    "retains",
    "asks",
    "timers",
];

/// A longer list goes on in the next line.
const CELL_WIDTH: usize = 16;

/// The room for the state of a user's handler.
const STATE_WIDTH: usize = 96;
const STATE_LINES: usize = 60;

/// For each column, the lines of its cell.
type Row = [Vec<String>; HEADINGS.len()];

impl Run {
    /// The last state, as a table with a line per process.
    pub fn table(&self) -> String {
        table(self.model(), self.state(), &Labels::of(self))
    }
}

/// The headings and then a row per process, without the columns that are empty. Each cell is a
/// list of lines.
pub fn cells(model: &Model, state: &State) -> Vec<Vec<Vec<String>>> {
    let tests = model.tests(state).into_iter().into_group_map();
    let row = |id| row(model, state, id, tests.get(&id).map_or(&[], Vec::as_slice));
    let rows: Vec<Row> = model.topology().ids().map(row).collect();
    let is_used = |column: &usize| rows.iter().any(|row| !row[*column].is_empty());
    let used = (0..HEADINGS.len()).filter(is_used).collect_vec();
    let all = [HEADINGS.map(|heading| cell([heading]))]
        .into_iter()
        .chain(rows);
    all.map(|row| used.iter().map(|&column| row[column].clone()).collect())
        .collect()
}

/// The table, and then the states of a user's handler and the packets in flight.
pub fn table(model: &Model, state: &State, labels: &Labels) -> String {
    let rows = cells(model, state);
    let width = |column: usize| {
        let lines = rows.iter().flat_map(|row| &row[column]);
        lines
            .map(|line| line.chars().count())
            .max()
            .unwrap_or_default()
    };
    let widths = (0..rows[0].len()).map(width).collect_vec();
    let mut lines = Vec::new();
    for row in &rows {
        for line in 0..row.iter().map(Vec::len).max().unwrap_or_default() {
            let parts = row
                .iter()
                .map(|cell| cell.get(line).map_or("", String::as_str));
            let mut parts = parts
                .zip(&widths)
                .map(|(part, width)| format!("{part:width$}"));
            lines.push(parts.join("  ").trim_end().to_owned());
        }
    }
    let in_flight = in_flight(model, state, labels).into_iter().map(|it| it.0);
    for (heading, items) in [
        ("states", states(model, state)),
        ("in flight", in_flight.collect()),
    ] {
        lines.extend((!items.is_empty()).then(|| format!("\n{heading}")));
        lines.extend(items.iter().map(|item| format!("  {item}")));
    }
    lines.join("\n")
}

/// What a user's handler keeps, by name: the state of each live process, and each disk.
pub fn memories<'a>(model: &'a Model, state: &State) -> Vec<(String, Option<&'a Json>)> {
    let mut memories = Vec::new();
    for id in (model.topology().ids()).filter(|_| model.instance().handler.is_some()) {
        if model.status(state, id).is_up() {
            memories.push((id.to_string(), model.user_state(state, id)));
        }
        memories.extend(model.disk(state, id).map(|it| (disk_name(id), Some(it))));
    }
    memories
}

pub fn disk_name(id: Id) -> String {
    format!("{id}'s disk")
}

/// The same as lines.
pub fn states(model: &Model, state: &State) -> Vec<String> {
    let outline =
        |(name, json): (String, _)| Value::of(json).outline(&name, STATE_WIDTH, STATE_LINES);
    memories(model, state)
        .into_iter()
        .flat_map(outline)
        .collect()
}

fn row(model: &Model, state: &State, id: Id, tested: &[Id]) -> Row {
    let process = model.process(state, id);
    let status = match Life::of(model, state, id) {
        Life::Crashed if model.has_stopped(state, id) => "stopped",
        Life::Crashed => "crashed",
        Life::Vacant => "vacant",
        Life::Joining => "joining",
        Life::Up if model.is_waiting(state, id) => "waiting",
        Life::Up => "up",
    };
    let retired = model.is_retired(state, id).then_some("retired");
    let healer = || model.healer(state, id).into_iter();
    let ids = || model.topology().ids();
    let is_out = |j| healer().any(|it| !it.is_member(j));
    let view = model.view(state, id).unwrap_or_default();
    let believed = |up: bool| {
        let news = view
            .changed()
            .filter(move |&(j, status)| j != id && !is_out(j) && status.is_up() == up);
        news.map(|(id, status)| {
            let incarnation = status.incarnation();
            Identity { id, incarnation }.to_string()
        })
    };
    let misled =
        model
            .suspects(state, id)
            .into_iter()
            .map(|j| match model.status(state, j).is_up() {
                true => format!("{j} (wrongly)"),
                false => j.to_string(),
            });
    let instance = model.instance();
    let has_newcomers = instance.recoveries + instance.joins > 0;
    let is_only_message = instance.sources.len() == 1 && instance.messages == 1 && !has_newcomers;
    let concerning = |message: MessageId, who: String| match is_only_message {
        true => who,
        false => format!("{who} on {message}"),
    };
    let waits = waits(model, state, id).into_iter();
    let fetches = healer().flat_map(Healer::fetches);
    let owed = process.into_iter().flat_map(Process::owed);
    let owed = owed.chain(healer().flat_map(Healer::owed));
    [
        cell([identity(model, state, id)]),
        cell([status].into_iter().chain(retired)),
        messages(model.delivered(state, id).iter().copied()),
        cell(believed(false).chain(misled)),
        cell(believed(true)),
        cell(ids().filter(|&j| is_out(j))),
        cell(ids().filter(|&j| healer().any(|it| it.is_sidelined(j)))),
        cell(waits.map(|wait| concerning(wait.message, awaited(&wait)))),
        cell(owed.map(|(message, parent)| concerning(message, parent.to_string()))),
        cell(tested),
        messages(healer().flat_map(Healer::retained)),
        cell(fetches.map(|(message, peer)| format!("{peer} for {message}"))),
        cell(model.timers(state, id).iter().map(timer_name)),
    ]
}

fn messages(messages: impl Iterator<Item = MessageId>) -> Vec<String> {
    cell(ranges(&messages.collect_vec()))
}

fn cell(items: impl IntoIterator<Item: ToString>) -> Vec<String> {
    let mut lines = Vec::<String>::new();
    for item in items.into_iter().map(|item| item.to_string()) {
        match lines.last_mut() {
            Some(line) if line.len() + item.len() + 2 <= CELL_WIDTH => line.extend([", ", &item]),
            Some(line) => {
                line.push(',');
                lines.push(item);
            }
            None => lines.push(item),
        }
    }
    lines
}

/// A line for each packet in flight, with one of its copies. Those of one sender share a line,
/// unless that would hide the order of a user's packets on their channel.
pub fn in_flight(model: &Model, state: &State, labels: &Labels) -> Vec<(String, Parcel)> {
    let mut parcels = Parcel::in_flight(model, state);
    let is_ours = model.instance().handler.is_none();
    if is_ours {
        parcels.sort_by_cached_key(|it| (it.from, it.cargo.name(labels), it.to));
    }
    let alike = parcels.chunk_by(|a, b| is_ours && (a.from, &a.cargo) == (b.from, &b.cargo));
    let line = |alike: &[Parcel]| {
        let (first, to) = (alike[0].clone(), alike.iter().map(|it| it.to).format(", "));
        let doubt = if first.is_doubtful(model, state) {
            " (may be lost)"
        } else {
            ""
        };
        (
            format!(
                "{} from {} to {to}{doubt}",
                first.cargo.name(labels),
                first.from
            ),
            first,
        )
    };
    alike.map(line).collect()
}
