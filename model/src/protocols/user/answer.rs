//! Reads, checks, compares and prints answers.

use itertools::Itertools;
use serde::de::DeserializeOwned;

use super::runner::excerpt;
use super::{Answer, Outgoing, Request};
use crate::terms::{Id, Json, Raw};

/// The most options of one choice, and the most choices in one step.
const MAX_OPTIONS: u32 = 1024;
const MAX_CHOICES: usize = 32;

/// The most timers or witnesses in an answer, and the most bytes in the name of one.
const MAX_NAMES: usize = 256;

/// The fields `names` of `what`. Any other is refused, since a misspelt `waiting` would pass for a
/// broadcast that is complete.
fn fields<'a, const N: usize>(
    what: &str,
    value: Raw<'a>,
    names: [&str; N],
) -> Result<[Option<Raw<'a>>; N], String> {
    let expected = || format!("`{}`", names.join("`, `"));
    let given = value.fields().map_err(|error| error.to_string())?;
    let given = given.ok_or_else(|| format!("{what} must be an object with {}", expected()))?;
    let mut found = [None; N];
    for (key, value) in given {
        let place = names.iter().position(|name| *name == key);
        let unknown = || format!("unknown field `{}`; expected {}", excerpt(&key), expected());
        found[place.ok_or_else(unknown)?] = Some(value);
    }
    Ok(found)
}

fn json(name: &str, value: Option<Raw>) -> Result<Json, String> {
    let value = value.ok_or_else(|| format!("missing field `{name}`"))?;
    (value.canonical()).map_err(|error| format!("in `{name}`, {error}"))
}

fn typed<T: DeserializeOwned>(value: Option<Raw>, otherwise: &str) -> Result<T, String> {
    serde_json::from_str(value.map_or("null", Raw::as_str)).map_err(|_| otherwise.to_owned())
}

impl Answer {
    pub(crate) fn choosing(options: u32) -> Self {
        let choose = Some(options);
        Self {
            choose,
            ..Self::new(Json::null())
        }
    }

    /// Reads a program's line.
    pub(super) fn from_line(line: &str) -> Result<Self, String> {
        if !line.starts_with('{') {
            return Err("it is not a JSON object; a handler's own output belongs on stderr".into());
        }
        let line = Raw::new(line).map_err(|error| match error.is_eof() {
            true => "it breaks off; an answer takes exactly one line".to_owned(),
            false => format!("it is not JSON: {error}"),
        })?;
        let names = [
            "state",
            "sends",
            "delivers",
            "waiting",
            "timers",
            "choose",
            "key",
            "disk",
            "violation",
            "witnesses",
        ];
        let given = fields("it", line, names)?;
        let [
            state,
            sends,
            delivers,
            waiting,
            timers,
            choose,
            key,
            disk,
            violation,
            witnesses,
        ] = given;
        if let Some(options) = typed(choose, "`choose` must be the number of options")? {
            let is_alone = given.iter().flatten().count() == 1;
            return (is_alone.then(|| Self::choosing(options))).ok_or_else(|| {
                "`choose` stands alone; the request comes again with `choices`".into()
            });
        }
        let delivers: Option<_> = typed(delivers, "`delivers` must be a list of [source, number]")?;
        let waiting: Option<_> = typed(waiting, "`waiting` must be true or false")?;
        let mut answer = Self::new(json("state", state)?);
        answer.delivers = delivers.unwrap_or_default();
        answer.waiting = waiting.unwrap_or_default();
        let names =
            |name, list| typed::<Option<_>>(list, &format!("`{name}` must be a list of strings"));
        answer.timers = names("timers", timers)?.unwrap_or_default();
        answer.witnesses = names("witnesses", witnesses)?.unwrap_or_default();
        answer.violation = typed(violation, "`violation` must be a string")?;
        let key = key.map(|it| json("key", Some(it))).transpose()?;
        answer.key = key.and_then(Json::unless_null);
        answer.disk = disk.map(|it| json("disk", Some(it))).transpose()?;
        if let Some(sends) = sends.filter(|sends| sends.as_str() != "null") {
            for send in sends.items().ok_or("`sends` must be a list")? {
                let [to, packet] = fields("each of `sends`", send, ["to", "packet"])?;
                let to = typed(to, "`to` must be the id of a process, from 0")?;
                answer.send(to, json("packet", packet)?);
            }
        }
        Ok(answer)
    }

    pub(crate) fn line(&self) -> String {
        if let Some(options) = self.choose {
            return format!(r#"{{"choose":{options}}}"#);
        }
        let list = |names: &[String]| Json::of(&names).ok().filter(|_| !names.is_empty());
        let others = [
            ("timers", list(&self.timers)),
            ("key", self.key.clone()),
            ("disk", self.disk.clone()),
            ("violation", self.violation.as_deref().map(Json::text)),
            ("witnesses", list(&self.witnesses)),
        ];
        let others = others
            .iter()
            .filter_map(|(name, it)| Some(format!(r#","{name}":{}"#, it.as_ref()?)));
        let send = |it: &Outgoing| format!(r#"{{"to":{},"packet":{}}}"#, it.to, it.packet);
        format!(
            r#"{{"state":{},"sends":[{}],"delivers":[{}],"waiting":{}{}}}"#,
            self.state,
            self.sends.iter().map(send).join(","),
            self.delivers.iter().join(","),
            self.waiting,
            others.format(""),
        )
    }

    /// The answer in its normal form, unless it breaks a limit or names what does not exist.
    pub(super) fn validated(mut self, request: &Request) -> Result<Self, String> {
        let n = request.n;
        for names in [&mut self.timers, &mut self.witnesses] {
            names.sort();
            names.dedup();
            if names.len() > MAX_NAMES || names.iter().any(|name| name.len() > MAX_NAMES) {
                return Err(format!(
                    "names over {MAX_NAMES} timers or witnesses, or one of over {MAX_NAMES} bytes"
                ));
            }
        }
        let unknown = |what: &str, id: Id| {
            let last = n.saturating_sub(1);
            Err(format!("{what} process {id}, but the ids are 0 to {last}"))
        };
        if let Some(send) = self.sends.iter().find(|send| send.to.0 >= n) {
            unknown("sends to", send.to)
        } else if let Some(message) = self.delivers.iter().find(|m| m.source.0 >= n) {
            unknown("delivers a message of", message.source)
        } else if self.delivers.iter().any(|message| message.number == 0) {
            Err("delivers a message with the number 0, but they are numbered from 1".into())
        } else if let Some(count) = self.choose.filter(|it| !(1..=MAX_OPTIONS).contains(it)) {
            Err(format!(
                "chooses among {count} options, but must have from 1 to {MAX_OPTIONS}"
            ))
        } else if self.choose.is_some() && request.choices.len() >= MAX_CHOICES {
            Err(format!(
                "makes more than {MAX_CHOICES} choices in one step; it must read those made so far from \
                 `choices`, and not draw again until it likes the result"
            ))
        } else {
            Ok(self)
        }
    }

    /// Whether the two differ at most in the order of sends to different processes, which no run
    /// can tell, and in states that have one key.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        let by_channel = |answer: &Self| {
            let mut answer = answer.clone();
            answer.sends.sort_by_key(|send| send.to);
            answer.state = answer.key.clone().unwrap_or(answer.state);
            answer
        };
        self == other || by_channel(self) == by_channel(other)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_and_null_fields_mean_nothing() {
        let nulls = r#"{"state":null,"sends":null,"delivers":null,"waiting":null}"#;
        let more = r#"{"state":null,"timers":null,"choose":null,"key":null,"violation":null}"#;
        for line in [r#"{"state":null}"#, nulls, more] {
            let nothing = Answer::new(Json::of(&()).unwrap());
            assert_eq!(Answer::from_line(line), Ok(nothing));
        }
    }

    #[test]
    fn a_line_that_is_no_answer_is_refused_with_its_cause() {
        for (line, cause) in [
            ("starting up", "belongs on stderr"),
            ("[null,[],[],false]", "not a JSON object"),
            ("{", "exactly one line"),
            ("{'state': 1}", "key must be a string"),
            ("{}", "missing field `state`"),
            (r#"{"state":1}{"state":1}"#, "trailing characters"),
            (r#"{"state":1,"waitng":true}"#, "unknown field `waitng`"),
            (r#"{"state":1,"waiting":1}"#, "true or false"),
            (
                r#"{"state":1,"sends":[{"to":1}]}"#,
                "missing field `packet`",
            ),
            (r#"{"state":1,"sends":[{"to":-1}]}"#, "id of a process"),
            (
                r#"{"state":1,"delivers":[0,1]}"#,
                "list of [source, number]",
            ),
            (r#"{"state":1,"choose":2}"#, "stands alone"),
            (r#"{"choose":-1}"#, "number of options"),
            (r#"{"state":1,"timers":"retry"}"#, "list of strings"),
            (r#"{"state":1,"violation":true}"#, "must be a string"),
            (r#"{"state":{"1":1,"1":2}}"#, r#"the key "1" twice"#),
        ] {
            let error = Answer::from_line(line).unwrap_err();
            assert!(error.contains(cause), "{line}: {error}");
        }
    }
}
