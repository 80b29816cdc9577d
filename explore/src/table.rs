//! A state as a table with a line per process.

use std::collections::BTreeMap;

use itertools::Itertools;
use vcube_model::{Id, Identity, MessageId, Model, Process, State};

use crate::narrate::{awaited, identity, is_running};

const HEADINGS: [&str; 8] = [
    "process",
    "status",
    "delivered",
    "suspects",
    "knows of",
    "waits for",
    "owes ACK",
    "tests",
];

type Row = [String; HEADINGS.len()];

/// The table, without the columns that are empty, and then the packets in flight.
pub fn table(model: &Model, state: &State) -> String {
    let tests = model.tests(state).into_iter().into_group_map();
    let instance = model.instance();
    let names_messages =
        instance.sources.len() > 1 || instance.messages > 1 || instance.recoveries > 0;
    let row = |id| {
        let tested = tests.get(&id).map_or(&[][..], Vec::as_slice);
        row(model, state, id, tested, names_messages)
    };
    let rows: Vec<Row> = model.topology().ids().map(row).collect();
    let widths = HEADINGS.iter().enumerate().filter_map(|(column, heading)| {
        let widest = rows.iter().map(|row| row[column].len()).max()?;
        (widest > 0).then_some((column, widest.max(heading.len())))
    });
    let widths: Vec<_> = widths.collect();
    let line = |row: &Row| {
        let cell = |&(column, width): &(usize, usize)| format!("{:width$}", row[column]);
        widths.iter().map(cell).join("  ").trim_end().to_owned()
    };
    let mut lines = vec![line(&HEADINGS.map(String::from))];
    lines.extend(rows.iter().map(line));
    lines.extend(in_flight(model, state));
    lines.join("\n")
}

fn row(model: &Model, state: &State, id: Id, tested: &[Id], names_messages: bool) -> Row {
    let (me, process) = (identity(model, state, id), model.process(state, id));
    let status = match process {
        _ if !model.status(state, id).is_up() => "crashed",
        Some(process) if !process.has_joined(model.rules()) => "joining",
        _ => "up",
    };
    let view = model.view(state, id).unwrap_or_default();
    let believed = |up: bool| {
        let news = view
            .changed()
            .filter(|&(j, status)| j != id && status.is_up() == up);
        let who = news.map(|(id, status)| Identity {
            id,
            incarnation: status.incarnation(),
        });
        who.format(", ").to_string()
    };
    let waits = process.into_iter().flat_map(Process::waits);
    let owed = process.into_iter().flat_map(Process::owed);
    [
        me.to_string(),
        status.to_owned(),
        model.delivered(state, id).iter().join(", "),
        believed(false),
        believed(true),
        by_message(waits.map(|w| (w.message, awaited(&w))), names_messages),
        by_message(owed.map(|(m, to)| (m, to.to_string())), names_messages),
        tested.iter().join(", "),
    ]
}

/// Lists `items`, each group followed by its message unless the instance has only one.
fn by_message(items: impl Iterator<Item = (MessageId, String)>, named: bool) -> String {
    let groups: BTreeMap<_, _> = items.into_group_map().into_iter().collect();
    let group = |(message, items): (MessageId, Vec<String>)| match named {
        true => format!("{} on {message}", items.join(", ")),
        false => items.join(", "),
    };
    groups.into_iter().map(group).join("; ")
}

fn in_flight(model: &Model, state: &State) -> Vec<String> {
    let packets = model.packets(state);
    let mut by_sender = BTreeMap::<_, Vec<_>>::new();
    for packet in &packets {
        let key = (packet.from, packet.body.to_string());
        by_sender.entry(key).or_default().push(packet.to);
    }
    let heading = (!packets.is_empty()).then(|| "\nin flight".to_owned());
    let lines = by_sender.into_iter().map(|((from, body), to)| {
        let doubt = if is_running(model, state, from) {
            ""
        } else {
            " (may be lost)"
        };
        format!("  {body} from {from} to {}{doubt}", to.iter().format(", "))
    });
    heading.into_iter().chain(lines).collect()
}
