//! An `instance` table in which some keys hold lists stands for every combination of them.

use itertools::Itertools;
use toml::{Spanned, Table, Value};
use vcube_model::{Instance, Protocol};

use super::{MAX_ENTRIES, Mistake};

/// The keys that may hold a list, in the order in which names show them.
const AXES: [&str; 4] = ["protocol", "variant", "n", "channels"];

/// The command of a user's program, by the key that names it.
#[derive(Clone, Copy)]
pub(super) enum Program<'a> {
    Exec(&'a str),
    Maelstrom(&'a str),
}

/// The values of a key that holds one, or a list of them.
pub(super) fn choices<'a>(key: &str, value: &'a Value) -> Result<&'a [Value], String> {
    match value {
        Value::Array(values) if values.is_empty() => Err(format!("{key} is an empty list")),
        Value::Array(values) => Ok(values),
        single => Ok(std::slice::from_ref(single)),
    }
}

/// Each valid instance, with what its entry's name gains, such as ` (paper, n=8)`.
pub(super) fn instances(
    table: &Spanned<Table>,
    program: Option<Program>,
) -> Result<Vec<(String, Instance)>, Mistake> {
    expand(table.get_ref(), program).map_err(|cause| Mistake::at(table, cause))
}

fn expand(table: &Table, program: Option<Program>) -> Result<Vec<(String, Instance)>, String> {
    if table.contains_key("handler") {
        return Err("a handler is named by `exec`, beside `instance`".into());
    }
    let (mut axes, mut combinations) = (Vec::new(), 1usize);
    for key in AXES {
        if let Some(list) = table.get(key).filter(|value| value.is_array()) {
            let values = choices(key, list)?;
            combinations = combinations.saturating_mul(values.len());
            axes.push(values.iter().map(move |value| (key, value)));
        }
    }
    if combinations > MAX_ENTRIES {
        return Err(format!("a suite has at most {MAX_ENTRIES} entries"));
    }
    let mut fixed = table.clone();
    fixed.retain(|key, value| !(value.is_array() && AXES.contains(&key)));
    if matches!(program, Some(Program::Maelstrom(_))) && !table.contains_key("protocol") {
        fixed.insert("protocol".into(), Protocol::BestEffort.name().into());
    }
    let pick = |chosen: Vec<(&str, &Value)>| {
        let mut table = fixed.clone();
        table.extend(chosen.iter().map(|&(k, v)| (k.to_owned(), v.clone())));
        let instance = table.try_into::<Instance>();
        let mut instance = instance.map_err(|error| error.to_string().lines().join(" "))?;
        instance.handler = match program {
            Some(Program::Maelstrom(command)) => {
                instance.make_timed();
                Some(command.to_owned())
            }
            _ if instance.is_timed() => {
                return Err("topology and patience need `maelstrom`, beside `instance`".into());
            }
            Some(Program::Exec(command)) => Some(command.to_owned()),
            None => None,
        };
        instance.validate().map_err(|error| error.to_string())?;
        Ok((suffix(&chosen, &instance), instance))
    };
    (axes.into_iter().multi_cartesian_product())
        .map(pick)
        .collect()
}

fn suffix(chosen: &[(&str, &Value)], instance: &Instance) -> String {
    let label = |&(key, _): &(&str, _)| match key {
        "protocol" => instance.protocol.to_string(),
        "variant" => instance.variant.to_string(),
        "n" => format!("n={}", instance.n),
        _ => instance.channels.to_string(),
    };
    match chosen {
        [] => String::new(),
        _ => format!(" ({})", chosen.iter().map(label).join(", ")),
    }
}
