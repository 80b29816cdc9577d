//! Short names for a user's packets, made of what tells each from the others of its run.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;
use vcube_model::user::Json;

use super::value::{Key, Value, abridged, bare, fits, spell};
use crate::run::Run;

/// A packet up to this length is its own label.
const SHORT_CHARS: usize = 24;
/// A list up to this length counts as one value, and no more is shown of any value.
const VALUE_CHARS: usize = 12;
/// The most values in a label, and the most of a packet that are looked at.
const MAX_SHOWN: usize = 3;
const MAX_LEAVES: usize = 256;
/// The fields in which programs commonly say what kind a packet is.
const KIND_FIELDS: [&str; 8] = [
    "type", "kind", "tag", "op", "msg_type", "method", "cmd", "t",
];

/// No two packets have the same label. The default leaves every packet whole.
#[derive(Default)]
pub struct Labels(BTreeMap<Json, String>);

/// The values of a packet, by path.
type Leaves<'a> = BTreeMap<Vec<Key<'a>>, &'a str>;

impl Labels {
    pub fn of(run: &Run) -> Self {
        let sent = run.steps().iter().flat_map(|step| &step.effects.user_sent);
        Self::among(sent.map(|packet| &packet.body))
    }

    fn among<'a>(packets: impl Iterator<Item = &'a Json>) -> Self {
        let mut kinds = BTreeMap::<_, Vec<_>>::new();
        for packet in packets
            .filter(|it| !fits(it.as_str(), SHORT_CHARS))
            .unique()
        {
            let (value, mut leaves) = (Value::of(Some(packet)), Leaves::new());
            gather(&value, &mut Vec::new(), &mut leaves);
            let kind = kind(&value, &leaves).unwrap_or_else(|| "packet".into());
            kinds.entry(kind).or_default().push((packet, leaves));
        }
        let mut labels = Vec::new();
        for (kind, packets) in &kinds {
            let paths = telling(&packets.iter().map(|it| &it.1).collect_vec());
            for (packet, leaves) in packets {
                let values = paths.iter().filter_map(|path| {
                    let value = leaves.get(*path)?;
                    let value = abridged(bare(value).unwrap_or(value), VALUE_CHARS);
                    Some(format!("{}={value}", name(path, &paths)))
                });
                labels.push(([kind.clone()].into_iter().chain(values).join(" "), *packet));
            }
        }
        let namesakes = labels.into_iter().into_group_map().into_iter();
        let numbered = namesakes.flat_map(|(label, packets)| {
            let is_alone = packets.len() == 1;
            (1..)
                .zip(packets)
                .map(move |(number, packet)| match is_alone {
                    true => (packet.clone(), label.clone()),
                    false => (packet.clone(), format!("{label} #{number}")),
                })
        });
        Self(numbered.collect())
    }

    pub fn get<'a>(&'a self, packet: &'a Json) -> &'a str {
        self.0.get(packet).map_or(packet.as_str(), String::as_str)
    }

    /// Each label that is not the packet itself, with its packet.
    pub fn meanings(&self) -> impl Iterator<Item = (&str, &Json)> {
        (self.0.iter().map(|(packet, label)| (&**label, packet))).sorted()
    }
}

fn gather<'a>(value: &Value<'a>, path: &mut Vec<Key<'a>>, leaves: &mut Leaves<'a>) {
    if value.parts.is_empty() || (value.is_array() && fits(value.text, VALUE_CHARS)) {
        leaves.insert(path.clone(), value.text);
        return;
    }
    for (key, part) in &value.parts {
        if leaves.len() < MAX_LEAVES || path.is_empty() && part.parts.is_empty() {
            path.push(*key);
            gather(part, path, leaves);
            path.pop();
        }
    }
}

/// The word in a field such as `type`, or else the only key, as serde writes an enum, or else the
/// word that starts a list.
fn kind(value: &Value, leaves: &Leaves) -> Option<String> {
    let named = leaves.iter().filter_map(|(path, text)| {
        let Key::Field(field) = path.last()? else {
            return None;
        };
        let rank = KIND_FIELDS.iter().position(|it| Some(*it) == bare(field))?;
        Some((path.len(), rank, bare(text)?))
    });
    let word = named.min().map(|it| it.2).or(match &value.parts[..] {
        [(Key::Field(only), _)] => bare(only),
        [(Key::Item(_), first), ..] => bare(first.text),
        _ => None,
    });
    Some(abridged(word?, SHORT_CHARS))
}

/// A few paths whose values, as far as they are shown, tell the most of `packets` apart.
fn telling<'p, 'a>(packets: &[&'p Leaves<'a>]) -> Vec<&'p [Key<'a>]> {
    let paths = packets.iter().flat_map(|leaves| leaves.keys());
    let paths = BTreeSet::from_iter(paths.take(MAX_LEAVES * MAX_LEAVES).map(Vec::as_slice));
    let (mut chosen, mut told_apart) = (Vec::new(), 1);
    while chosen.len() < MAX_SHOWN && told_apart < packets.len() {
        let rate = |&path: &&'p [Key<'a>]| {
            let shown = |leaves: &&Leaves<'a>| {
                let values = chosen.iter().chain([&path]).map(|path| leaves.get(*path));
                let shown = values.map(|value| value.map(|it| abridged(it, VALUE_CHARS)));
                shown.collect_vec()
            };
            let length = |leaves: &&Leaves<'a>| leaves.get(path).map(|value| value.len());
            let longest = packets.iter().map(length).max();
            (
                Reverse(packets.iter().map(shown).unique().count()),
                longest,
                path,
            )
        };
        match paths.iter().take(MAX_LEAVES).map(rate).min() {
            Some((Reverse(count), _, path)) if count > told_apart => {
                chosen.push(path);
                told_apart = count;
            }
            _ => break,
        }
    }
    chosen.sort();
    chosen
}

/// The shortest end of `path` that starts with a name, and that none of the `others` has.
fn name(path: &[Key], others: &[&[Key]]) -> String {
    let is_name = |key: &Key| matches!(key, Key::Field(it) if it.contains(char::is_alphabetic));
    let mut ends = (0..path.len()).rev().map(|start| &path[start..]);
    let is_own = |end: &[Key]| others.iter().filter(|it| it.ends_with(end)).count() == 1;
    match ends
        .find(|end| is_name(&end[0]) && is_own(end))
        .unwrap_or(path)
    {
        [] => "value".into(),
        end => spell(end),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn labels<const N: usize>(packets: [Value; N]) -> [String; N] {
        let packets = packets.map(|packet| Json::of(&packet).unwrap());
        let labels = Labels::among(packets.iter());
        packets
            .each_ref()
            .map(|packet| labels.get(packet).to_owned())
    }

    #[test]
    fn a_label_has_the_kind_and_only_the_values_that_differ() {
        let packet = |kind, seq, source| json!({"body": "the same", "id": {"seq": seq, "source": source}, "type": kind});
        let packets = [
            packet("DATA", 1, 0),
            packet("DATA", 2, 0),
            packet("ACK", 1, 0),
            json!([0, 1]),
        ];
        assert_eq!(
            labels(packets),
            ["DATA seq=1", "DATA seq=2", "ACK", "[0,1]"]
        );
    }

    #[test]
    fn the_kind_may_be_the_only_key_or_start_a_list() {
        let long = "a payload of some length";
        let packets = [
            json!({"Graft": long}),
            json!(["prune", long]),
            json!([long]),
        ];
        assert_eq!(labels(packets), ["Graft", "prune", "packet"]);
    }

    #[test]
    fn fields_of_one_name_are_told_apart_by_their_paths() {
        let packet = |from, to| json!({"from": {"id": from}, "to": {"id": to}, "t": "x"});
        let named = labels([packet(0, 0), packet(0, 1), packet(1, 0)]);
        assert_eq!(named[1], "x from.id=0 to.id=1");
    }

    #[test]
    fn packets_that_differ_out_of_sight_are_numbered() {
        let packets = ["a", "b"].map(|end| json!("x".repeat(100) + end));
        assert_eq!(labels(packets), ["packet #1", "packet #2"]);
    }
}
