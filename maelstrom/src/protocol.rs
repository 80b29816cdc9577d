//! The lines of Maelstrom's protocol and of its `broadcast` workload.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use vcube_model::user::{Json, Message, Outgoing};
use vcube_model::{Id, Layout};

use crate::fault::excerpt;
use crate::values;

const SERVICES: [&str; 4] = ["lin-kv", "seq-kv", "lww-kv", "lin-tso"];

/// What a client asks of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Init,
    Topology(Layout),
    Broadcast(Message),
    Read,
}

impl Call {
    pub fn name(self) -> &'static str {
        match self {
            Self::Init => "init",
            Self::Topology(_) => "topology",
            Self::Broadcast(_) => "broadcast",
            Self::Read => "read",
        }
    }

    /// A client has one call open at a time, and reads go on while a broadcast is unanswered.
    pub fn client(self) -> &'static str {
        match self {
            Self::Read => "c2",
            _ => "c1",
        }
    }

    /// The body that asks this of `node`, one of `n`.
    pub fn body(self, msg_id: u64, node: Id, n: u32) -> Value {
        let mut body = json!({"type": self.name(), "msg_id": msg_id});
        let nodes = (0..n).map(Id);
        match self {
            Self::Init => {
                body["node_id"] = name(node).into();
                body["node_ids"] = nodes.map(name).collect();
            }
            Self::Topology(topology) => {
                let near = |node| topology.neighbours(n, node).into_iter().map(name);
                let row = |node| (name(node), near(node).collect::<Value>());
                body["topology"] = nodes.map(row).collect();
            }
            Self::Broadcast(message) => body["message"] = values::value(message).into(),
            Self::Read => {}
        }
        body
    }
}

/// What Maelstrom calls a node.
pub fn name(node: Id) -> String {
    format!("n{node}")
}

/// The line that brings `body` to `node`. Maelstrom numbers its lines, and some programs expect it.
pub fn line(id: u64, from: &str, node: Id, body: &str) -> String {
    format!(r#"{{"id":{id},"src":"{from}","dest":"n{node}","body":{body}}}"#)
}

/// What a node has printed.
#[derive(Debug, PartialEq)]
pub enum Printed {
    Packet(Outgoing),
    Reply(Reply),
}

/// A message to a client.
#[derive(Debug, PartialEq)]
pub struct Reply {
    pub client: String,
    pub in_reply_to: Option<u64>,
    body: BTreeMap<String, String>,
}

impl Reply {
    /// Whether it grants `call`, or is an error. It may be nothing else.
    pub fn grants(&self, call: Call) -> Result<bool, String> {
        let kind = self.body.get("type");
        let call = call.name();
        match kind.and_then(|kind| serde_json::from_str::<String>(kind).ok()) {
            Some(kind) if kind == format!("{call}_ok") => Ok(true),
            Some(kind) if kind == "error" => Ok(false),
            _ => Err(format!(
                "answers `{call}` with a `type` other than `{call}_ok` or `error`"
            )),
        }
    }

    /// The JSON text of each value in a `read_ok`. Go prints an empty list as null.
    pub fn values(&self) -> Result<Vec<&str>, String> {
        let list = self.body.get("messages");
        let list = list.and_then(|it| serde_json::from_str::<Option<Vec<&RawValue>>>(it).ok());
        let list = list.ok_or("answers `read` without the list `messages`")?;
        Ok(list.into_iter().flatten().map(RawValue::get).collect())
    }
}

#[derive(Deserialize)]
struct Envelope<'a> {
    src: String,
    dest: String,
    /// Raw values keep every digit. Of a repeated key the last counts, as in Maelstrom.
    #[serde(borrow)]
    body: BTreeMap<String, &'a RawValue>,
}

/// Reads a line of `node`, one of `n`. An error completes "printed a line that".
pub fn parse(line: &str, node: Id, n: u32) -> Result<Printed, String> {
    if !line.trim_start().starts_with('{') {
        return Err("is not a JSON object; a node's own output belongs on stderr".into());
    }
    let Envelope { src, dest, body } = serde_json::from_str(line).map_err(|error| {
        format!(
            "is not a Maelstrom message: {}",
            excerpt(&error.to_string())
        )
    })?;
    if src != name(node) {
        return Err(format!(
            "has the `src` `{}`, though the node is n{node}",
            excerpt(&src)
        ));
    }
    let number = |prefix| dest.strip_prefix(prefix)?.parse::<u32>().ok();
    if let Some(to) = number('n')
        .map(Id)
        .filter(|&to| to.0 < n && name(to) == dest)
    {
        let packet = Json::of(&body).map_err(|error| format!("has a bad `body`: {error}"))?;
        Ok(Printed::Packet(Outgoing { to, packet }))
    } else if number('c').is_some() {
        let in_reply_to = body.get("in_reply_to").and_then(|id| id.get().parse().ok());
        let body = body.into_iter().map(|(key, raw)| (key, raw.get().into()));
        Ok(Printed::Reply(Reply {
            client: dest,
            in_reply_to,
            body: body.collect(),
        }))
    } else if SERVICES.contains(&dest.as_str()) {
        Err(format!(
            "calls Maelstrom's service `{dest}`, which vcube does not provide"
        ))
    } else {
        let (dest, last) = (excerpt(&dest), n.saturating_sub(1));
        Err(format!("is for `{dest}`, but the nodes are n0 to n{last}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sent(dest: &str, body: &str) -> Result<Printed, String> {
        let line = format!(r#"{{"src":"n0","dest":"{dest}","body":{body}}}"#);
        parse(&line, Id(0), 3)
    }

    fn reply(body: &str) -> Reply {
        match sent("c2", body) {
            Ok(Printed::Reply(reply)) => reply,
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn calls_have_the_fields_of_the_workload() {
        let body = |call: Call| call.body(7, Id(1), 2);
        assert_eq!(
            body(Call::Init),
            json!({"type": "init", "msg_id": 7, "node_id": "n1", "node_ids": ["n0", "n1"]})
        );
        assert_eq!(
            body(Call::Topology(Layout::Line)),
            json!({"type": "topology", "msg_id": 7, "topology": {"n0": ["n1"], "n1": ["n0"]}})
        );
        assert_eq!(
            body(Call::Broadcast((Id(1), 2).into())),
            json!({"type": "broadcast", "msg_id": 7, "message": 100_102})
        );
    }

    #[test]
    fn a_packet_keeps_its_ids_and_its_digits() {
        let body = r#"{"mask":1267650600228229401496703205377,"msg_id":41,"type":"x"}"#;
        let (to, packet) = (Id(2), body.parse().unwrap());
        assert_eq!(
            sent("n2", body),
            Ok(Printed::Packet(Outgoing { to, packet }))
        );
    }

    #[test]
    fn a_read_lists_its_values_or_is_null() {
        assert_eq!(
            reply(r#"{"messages":[ 1 , "a"]}"#).values(),
            Ok(vec!["1", "\"a\""])
        );
        assert_eq!(reply(r#"{"messages":null}"#).values(), Ok(vec![]));
        assert!(reply(r#"{"values":[]}"#).values().is_err());
        assert!(reply(r#"{"messages":{}}"#).values().is_err());
    }

    #[test]
    fn a_reply_grants_refuses_or_is_wrong() {
        let grants = |kind| reply(&format!(r#"{{"type":"{kind}"}}"#)).grants(Call::Read);
        assert_eq!((grants("read_ok"), grants("error")), (Ok(true), Ok(false)));
        assert!(grants("broadcast_ok").unwrap_err().contains("`read_ok`"));
    }

    #[test]
    fn a_line_that_is_no_message_is_refused_with_its_cause() {
        let whole = |line| parse(line, Id(0), 3);
        let deep = format!(r#"{{"a":{}{}}}"#, "[".repeat(70), "]".repeat(70));
        for (result, cause) in [
            (whole("starting up"), "belongs on stderr"),
            (whole(r#"{"src":"n0""#), "not a Maelstrom message"),
            (whole(r#"{"src":"n0","body":{}}"#), "missing field `dest`"),
            (
                whole(r#"{"src":"n1","dest":"n2","body":{}}"#),
                "the node is n0",
            ),
            (sent("n1", "[]"), "expected a map"),
            (sent("n1", &deep), "64 deep"),
            (sent("n3", "{}"), "the nodes are n0 to n2"),
            (sent("n01", "{}"), "the nodes are n0 to n2"),
            (sent("seq-kv", "{}"), "service `seq-kv`"),
        ] {
            let error = result.unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }
}
