//! Writes a healer's lines of a recording, in format version 2, or 3 if its settings call for that.

use std::fmt::{self, Display, Formatter};

use super::{Config, Holders, OnGap, Output, Packet, Summary};
use crate::record::{digest, identity, list, message_id, write_header};
use crate::{Identity, MessageId, Record, Roster, Topology};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Line {
    /// After a reboot, it has the number of the last write that survived.
    Header(Topology, Identity, Config, Option<u64>),
    Step(Input, Vec<Output>),
}

/// What set off a step.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Input {
    Broadcast(MessageId),
    Packet(Identity, Packet),
    Lost(Identity),
    Opened(Identity),
    /// With whether the HAVE leaves streams out.
    Compare(Identity, bool),
    Evict(MessageId),
    Sideline(Identity),
    Readmit(Identity),
}

impl Line {
    pub(super) fn into_output(self) -> Output {
        Output::Record(Box::new(Record::healing(self)))
    }
}

/// All of the object but its closing brace.
impl Display for Line {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (input, outputs) = match self {
            Self::Step(input, outputs) => (input, outputs),
            Self::Header(topology, me, config, resumes) => {
                let is_plain = !(config.durable || config.brief_haves)
                    && (config.max_ids, config.lag_bytes) == (0, usize::MAX);
                let version = if is_plain { 2 } else { 3 };
                write_header(f, version, *topology, config.broadcast.guarantee, *me)?;
                f.write_str(match config.on_gap {
                    OnGap::Stop => r#","on_gap":"stop""#,
                    OnGap::Skip => r#","on_gap":"skip""#,
                })?;
                if config.durable {
                    f.write_str(r#","durable":true"#)?;
                }
                return resumes.map_or(Ok(()), |write| write!(f, r#","resumes":{write}"#));
            }
        };
        let about = |f: &mut Formatter<'_>, step, peer: &Identity| {
            write!(f, r#"{{"step":"{step}","process":{}"#, identity(*peer))
        };
        match input {
            Input::Broadcast(id) => write!(f, r#"{{"step":"broadcast"{}"#, message(*id)),
            Input::Evict(id) => write!(f, r#"{{"step":"evict"{}"#, message(*id)),
            Input::Lost(peer) => about(f, "lost", peer),
            Input::Opened(peer) => about(f, "opened", peer),
            Input::Sideline(peer) => about(f, "sideline", peer),
            Input::Readmit(peer) => about(f, "readmit", peer),
            Input::Compare(peer, false) => about(f, "compare", peer),
            Input::Compare(peer, true) => {
                about(f, "compare", peer).and_then(|()| f.write_str(r#","brief":true"#))?;
                let streams = outputs.iter().flat_map(|output| match output {
                    Output::Send {
                        packet: Packet::Have(have),
                        ..
                    } => &have.streams[..],
                    _ => &[],
                });
                list(f, "sources", streams.map(|it| identity(it.source)))
            }
            Input::Packet(from, packet) => {
                write!(f, r#"{{"step":{},"from":{}"#, name(packet), identity(*from))?;
                write_contents(f, packet)
            }
        }?;
        write_outputs(f, outputs)
    }
}

fn message(id: MessageId) -> impl Display {
    fmt::from_fn(move |f| write!(f, r#","message":{}"#, message_id(id)))
}

/// A packet's kind, and then the fields that tell it from others of its kind.
fn name(packet: &Packet) -> impl Display {
    fmt::from_fn(move |f| match packet {
        Packet::Tree { message: m, .. } => write!(f, r#""tree"{}"#, message(m.id)),
        Packet::Ack { message: id, .. } => write!(f, r#""ack"{}"#, message(*id)),
        Packet::Have(_) => f.write_str(r#""have""#),
        Packet::Fetch { after } => write!(f, r#""fetch"{}"#, message(*after)),
        Packet::Data {
            after, messages, ..
        } => write!(f, r#""data"{},"count":{}"#, message(*after), messages.len()),
        Packet::Refusal { after, .. } => write!(f, r#""refusal"{}"#, message(*after)),
        Packet::Dismiss { plea } => write!(f, r#""dismiss","plea":{plea}"#),
    })
}

fn write_contents(f: &mut Formatter<'_>, packet: &Packet) -> fmt::Result {
    match packet {
        Packet::Tree { stable, .. } => write!(f, r#","stable":{stable}"#),
        Packet::Ack { lives, holders, .. } => {
            write_lives(f, lives).and_then(|()| write_holders(f, holders))
        }
        Packet::Have(have) => {
            write!(
                f,
                r#","baseline":{},"plea":{}"#,
                have.has_baseline, have.plea
            )?;
            write_lives(f, &have.lives)?;
            list(f, "streams", have.streams.iter().map(summary))
        }
        Packet::Data { more, .. } => write!(f, r#","more":{more}"#),
        Packet::Refusal {
            kept_after,
            stable,
            lives,
            holders,
            ..
        } => {
            write!(f, r#","kept_after":{},"stable":{stable}"#, kept_after.batch)?;
            write_lives(f, lives).and_then(|()| write_holders(f, holders))
        }
        Packet::Fetch { .. } | Packet::Dismiss { .. } => Ok(()),
    }
}

fn write_lives(f: &mut Formatter<'_>, lives: &Roster) -> fmt::Result {
    list(f, "lives", lives.iter().map(identity))
}

fn write_holders(f: &mut Formatter<'_>, holders: &Holders) -> fmt::Result {
    let runs = holders.runs().iter();
    let runs =
        runs.map(|r| fmt::from_fn(move |f| write!(f, "[{},{},{}]", r.from, r.after, r.through)));
    list(f, "holders", runs)
}

fn summary(summary: &Summary) -> impl Display {
    fmt::from_fn(move |f| {
        let (source, start, end) = (identity(summary.source), summary.start, summary.end);
        write!(
            f,
            r#"{{"source":{source},"start":{},"end":{}"#,
            start.batch, end.batch
        )?;
        write!(
            f,
            r#","offer":{},"stable":{}"#,
            summary.offer, summary.stable
        )?;
        if summary.closed {
            f.write_str(r#","closed":true"#)?;
        }
        write_holders(f, &summary.holders)?;
        f.write_str("}")
    })
}

fn write_outputs(f: &mut Formatter<'_>, outputs: &[Output]) -> fmt::Result {
    let delivered = outputs.iter().filter_map(|output| match output {
        Output::Deliver(m) => Some(fmt::from_fn(move |f| {
            let (id, first, count) = (message_id(m.id), m.first, m.payloads.len());
            write!(f, r#"{{"message":{id},"first":{first},"count":{count}"#)?;
            write!(f, r#","digest":"{:016x}"}}"#, digest(m))
        })),
        _ => None,
    });
    list(f, "delivers", delivered)?;
    let sent = outputs.iter().filter_map(|output| match output {
        Output::Send { to, packet } => Some(fmt::from_fn(move |f| {
            write!(f, r#"{{"packet":{},"to":{}}}"#, name(packet), identity(*to))
        })),
        _ => None,
    });
    list(f, "sends", sent)?;
    let given_up = outputs.iter().filter_map(|output| match output {
        Output::Gap { source, .. } | Output::Abandoned { source, .. } => Some(identity(*source)),
        _ => None,
    });
    list(f, "gives_up", given_up)?;
    outputs.iter().try_for_each(|output| match output {
        Output::Complete { reach, .. } => write!(f, r#","complete":true,"reach":{reach}"#),
        Output::Write(write) => write!(f, r#","write":{}"#, write.number),
        Output::Joined => f.write_str(r#","complete":true"#),
        Output::Stop(_) => f.write_str(r#","stops":true"#),
        _ => Ok(()),
    })
}
