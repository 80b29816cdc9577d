//! The four kinds of table. An expectation that could never be met or judged is refused here.

use std::fmt::{self, Display, Formatter};
use std::num::NonZeroU64;

use itertools::Itertools;
use serde::Deserialize;
use toml::{Spanned, Value};
use vcube_model::{Engine, Instance, Property, Protocol, Verdict, Walks, Witness};

use super::Mistake;
use super::expect::{self, Expect};
use super::matrix;
use super::matrix::Program;
use crate::entry::Task;
use crate::messages::{Count, Moment};
use crate::search::{ACYCLIC, Search};
use crate::structure::{Claim, MAX_SIZE, Sweep};

/// Each entry of a matrix has a copy of its command.
const MAX_COMMAND_BYTES: usize = 4096;

/// Each task of a table, with what its entry's name gains.
type Tasks = Result<Vec<(String, Task)>, Mistake>;

pub(super) trait Table {
    /// The `name` and the `about`.
    fn heading(&self) -> (&Spanned<String>, Option<&str>);
    fn tasks(&self) -> Tasks;
}

fn for_each(
    instances: &Spanned<toml::Table>,
    program: Option<Program>,
    task: impl Fn(Instance) -> Result<Task, Mistake>,
) -> Tasks {
    let instances = matrix::instances(instances, program)?.into_iter();
    (instances.map(|(suffix, instance)| Ok((suffix, task(instance)?)))).collect()
}

/// The program that `exec` or `maelstrom` names in place of the built-in handler.
fn program<'a>(
    exec: &'a Option<Spanned<String>>,
    maelstrom: &'a Option<Spanned<String>>,
) -> Result<Option<Program<'a>>, Mistake> {
    Ok(match (exec, maelstrom) {
        (Some(_), Some(both)) => {
            return Err(Mistake::at(both, "give `exec` or `maelstrom`, not both"));
        }
        (Some(exec), _) => Some(Program::Exec(command("exec", exec)?)),
        (_, Some(node)) => Some(Program::Maelstrom(command("maelstrom", node)?)),
        _ => None,
    })
}

fn command<'a>(key: &str, exec: &'a Spanned<String>) -> Result<&'a str, Mistake> {
    let command = exec.get_ref().trim();
    let words = shlex::split(command).unwrap_or_default();
    if words.is_empty() || command.len() > MAX_COMMAND_BYTES || command.contains(char::is_control) {
        let cause = format!(
            "{key} is a command on one line of at most {MAX_COMMAND_BYTES} bytes, with its quotes closed"
        );
        return Err(Mistake::at(exec, cause));
    }
    Ok(command)
}

/// A user's handler may report witnesses of any name.
fn witnesses(named: &[Spanned<String>], instance: &Instance) -> Result<Vec<String>, Mistake> {
    let applying = named
        .iter()
        .map(|place| match place.get_ref().parse::<Witness>() {
            Ok(witness) if witness.applies_to(instance) => Ok(witness.to_string()),
            _ if instance.handler.is_some() => Ok(place.get_ref().trim().to_owned()),
            Ok(witness) => Err(Mistake::at(
                place,
                format!("witness `{witness}` does not apply to {instance}"),
            )),
            Err(unknown) => Err(Mistake::at(place, unknown)),
        });
    applying.process_results(|witnesses| witnesses.unique().collect())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[check]] table")]
pub(super) struct CheckTable {
    name: Spanned<String>,
    about: Option<String>,
    instance: Spanned<toml::Table>,
    exec: Option<Spanned<String>>,
    maelstrom: Option<Spanned<String>>,
    expect: Expect,
    #[serde(default)]
    witnesses: Vec<Spanned<String>>,
    reduction: Option<Spanned<String>>,
    states: Option<Spanned<u64>>,
    engine: Option<Engine>,
}

/// What a search gives a verdict on.
#[derive(Clone, Copy, PartialEq)]
enum Judged {
    Property(Property),
    Acyclic,
}

impl Display for Judged {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Property(property) => property.name(),
            Self::Acyclic => ACYCLIC,
        })
    }
}

impl CheckTable {
    fn search(&self, instance: Instance) -> Result<Search, Mistake> {
        let all = Property::ALL.iter().copied().map(Judged::Property);
        let all: Vec<_> = all.chain([Judged::Acyclic]).collect();
        let defaults = instance.default_properties();
        let is_default = |judged| matches!(judged, Judged::Property(p) if defaults.contains(&p));
        let (mut expect, mut acyclic) = (Vec::new(), None);
        for (judged, verdict) in expect::verdicts(&self.expect, "property", &all, is_default)? {
            match judged {
                Judged::Property(property) => expect.push((property, verdict)),
                Judged::Acyclic => acyclic = Some(verdict),
            }
        }
        let named: Vec<_> = expect.iter().map(|&(property, _)| property).collect();
        (instance.select(&named)).map_err(|error| Mistake::at(&self.expect, error))?;
        let switch = |word| expect::find("setting of reduction", word, &["on", "off"]);
        Ok(Search {
            witnesses: witnesses(&self.witnesses, &instance)?,
            reduction: self.reduction.as_ref().map(switch).transpose()? != Some("off"),
            states: self.states.as_ref().map(|states| *states.get_ref()),
            engine: self.engine,
            walks: None,
            patience: None,
            instance,
            expect,
            acyclic,
        })
    }

    fn refuse_contradictions(&self, search: &Search) -> Result<(), Mistake> {
        let is_exhaustive = search.expect.iter().any(|&(_, v)| v == Verdict::Holds);
        let needs_it = search.states.is_some()
            || !search.witnesses.is_empty()
            || search.acyclic == Some(Verdict::Holds);
        let cause = if search.acyclic == Some(Verdict::Violated) && !search.expect.is_empty() {
            "`acyclic = \"violated\"` stands alone, as runs that may not end are not followed"
        } else if needs_it && !is_exhaustive {
            "witnesses, states and `acyclic = \"holds\"` need a property that is expected to \
             hold, as a search stops once all are violated"
        } else {
            let is_reduced = search.reduction
                && search.instance.handler.is_none()
                && search.instance.protocol != Protocol::Detector;
            let cause = "states needs `reduction = \"off\"`, as a reduced count is not stable";
            return match &self.states {
                Some(states) if self.engine == Some(Engine::Symbolic) => Err(Mistake::at(
                    states,
                    "states counts those of the explicit search",
                )),
                Some(states) if is_reduced => Err(Mistake::at(states, cause)),
                _ => Ok(()),
            };
        };
        Err(Mistake::at(&self.expect, cause))
    }
}

impl Table for CheckTable {
    fn heading(&self) -> (&Spanned<String>, Option<&str>) {
        (&self.name, self.about.as_deref())
    }

    fn tasks(&self) -> Tasks {
        for_each(
            &self.instance,
            program(&self.exec, &self.maelstrom)?,
            |instance| {
                let search = self.search(instance)?;
                self.refuse_contradictions(&search)?;
                Ok(Task::Search(search))
            },
        )
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[walk]] table")]
pub(super) struct WalkTable {
    name: Spanned<String>,
    about: Option<String>,
    instance: Spanned<toml::Table>,
    exec: Option<Spanned<String>>,
    maelstrom: Option<Spanned<String>>,
    walks: NonZeroU64,
    #[serde(default)]
    seed: u64,
    properties: Option<Spanned<Vec<Property>>>,
    #[serde(default)]
    witnesses: Vec<Spanned<String>>,
}

impl Table for WalkTable {
    fn heading(&self) -> (&Spanned<String>, Option<&str>) {
        (&self.name, self.about.as_deref())
    }

    fn tasks(&self) -> Tasks {
        let program = program(&self.exec, &self.maelstrom)?;
        for_each(&self.instance, program, |instance| {
            let properties = match &self.properties {
                None => instance.default_properties(),
                Some(named) if named.get_ref().is_empty() => {
                    let cause = "it expects nothing; leave `properties` out to get the defaults";
                    return Err(Mistake::at(named, cause));
                }
                Some(named) => {
                    (instance.select(named.get_ref())).map_err(|error| Mistake::at(named, error))?
                }
            };
            let (count, seed) = (self.walks.get(), self.seed);
            Ok(Task::Search(Search {
                expect: properties.iter().map(|&p| (p, Verdict::Unknown)).collect(),
                acyclic: None,
                witnesses: witnesses(&self.witnesses, &instance)?,
                reduction: true,
                states: None,
                engine: None,
                walks: Some(Walks { count, seed }),
                patience: None,
                instance,
            }))
        })
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[structure]] table")]
pub(super) struct StructureTable {
    name: Spanned<String>,
    about: Option<String>,
    n: Spanned<Value>,
    expect: Expect,
}

impl Table for StructureTable {
    fn heading(&self) -> (&Spanned<String>, Option<&str>) {
        (&self.name, self.about.as_deref())
    }

    fn tasks(&self) -> Tasks {
        let all = [&Claim::DEFAULT[..], &Claim::STRICT].concat();
        let is_default = |claim| Claim::DEFAULT.contains(&claim);
        let expect = expect::verdicts(&self.expect, "claim", &all, is_default)?;
        let sizes = matrix::choices("n", self.n.get_ref());
        let sweep = |size: &Value| {
            let n = size.as_integer().and_then(|n| u32::try_from(n).ok());
            let Some(n @ 2..=MAX_SIZE) = n else {
                let cause = format!("n is {size}, but must be a number from 2 to {MAX_SIZE}");
                return Err(Mistake::at(&self.n, cause));
            };
            let suffix = self.n.get_ref().is_array().then(|| format!(" (n={n})"));
            let expect = expect.clone();
            Ok((suffix.unwrap_or_default(), Task::Sweep(Sweep { n, expect })))
        };
        let sizes = sizes.map_err(|cause| Mistake::at(&self.n, cause))?;
        sizes.iter().map(sweep).collect()
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[messages]] table")]
pub(super) struct MessagesTable {
    name: Spanned<String>,
    about: Option<String>,
    instance: Spanned<toml::Table>,
    moment: Option<Spanned<String>>,
    expect: Spanned<Figures>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table of least, most and theorem")]
struct Figures {
    least: Option<u32>,
    most: Option<u32>,
    theorem: Option<Spanned<String>>,
}

impl Table for MessagesTable {
    fn heading(&self) -> (&Spanned<String>, Option<&str>) {
        (&self.name, self.about.as_deref())
    }

    fn tasks(&self) -> Tasks {
        let figures = self.expect.get_ref();
        let theorem = figures.theorem.as_ref().map(expect::verdict).transpose()?;
        if (figures.least, figures.most, theorem) == (None, None, None) {
            let cause = "it expects nothing; give `least`, `most` or `theorem`";
            return Err(Mistake::at(&self.expect, cause));
        }
        let moment = |word| expect::find("moment", word, &["awaited", "any"]);
        let moment = match self.moment.as_ref().map(moment).transpose()? {
            Some("any") => Moment::Any,
            _ => Moment::Awaited,
        };
        for_each(&self.instance, None, |instance| {
            let count = Count::new(instance);
            let mut count = count.map_err(|cause| Mistake::at(&self.instance, cause))?;
            (count.least, count.most) = (figures.least, figures.most);
            (count.theorem, count.moment) = (theorem, moment);
            Ok(Task::Count(count))
        })
    }
}
