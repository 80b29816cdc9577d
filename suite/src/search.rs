//! Entries that the model's checker runs: exhaustive searches and random walks.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use itertools::Itertools;
use vcube_explore::Run;
use vcube_model::user::{HandlerError, Runner};
use vcube_model::{
    Action, Channels, CheckError, Counterexample, Ending, Engine, Event, Instance, Model, Options,
    Property, Report, Trace, Verdict, Walks,
};

use crate::outcome::{Comparison, Kind, Observed, Status};

/// The subject for "every step lowers the rank".
pub(crate) const ACYCLIC: &str = "acyclic";

#[derive(Clone, Debug)]
pub(crate) struct Search {
    pub instance: Instance,
    /// Walks expect `unknown`, which is all that they can say when they find no violation.
    pub expect: Vec<(Property, Verdict)>,
    /// If `None`, a step that does not lower the rank fails the entry, but none need be ruled out.
    pub acyclic: Option<Verdict>,
    pub witnesses: Vec<String>,
    pub reduction: bool,
    pub states: Option<u64>,
    /// If `None`, the caller's.
    pub engine: Option<Engine>,
    pub walks: Option<Walks>,
    /// The time that the instance's handler has for an answer, once it is allowed to run.
    pub patience: Option<Duration>,
}

impl Search {
    pub fn kind(&self) -> Kind {
        self.walks.map_or(Kind::Check, |_| Kind::Walk)
    }

    fn properties(&self) -> impl Iterator<Item = Property> {
        self.expect.iter().map(|&(property, _)| property)
    }

    /// The names of the claims whose violation does not fail the entry.
    fn tolerated(&self) -> Vec<String> {
        let violated = self.expect.iter().filter(|it| it.1 == Verdict::Violated);
        let mut properties: Vec<_> = violated.map(|it| it.0).collect();
        if self.expect.is_empty() {
            properties = self.instance.default_properties();
        }
        let acyclic = (self.acyclic == Some(Verdict::Violated)).then_some(ACYCLIC);
        let names = properties.into_iter().map(Property::name).chain(acyclic);
        names.map(str::to_owned).collect()
    }

    pub fn run(
        &self,
        limits: &Options,
        mut on_event: impl FnMut(Event),
    ) -> Result<Observed, CheckError> {
        let mut options = limits.clone();
        options.properties = self.properties().collect();
        options.reduction = self.reduction;
        options.walks = self.walks;
        options.engine = match self.states.is_some() || self.walks.is_some() {
            true => Engine::Explicit,
            false => self.engine.unwrap_or(limits.engine),
        };
        // Only a seeded fault may break a reduction, and the search without it may never end.
        options.needs_reductions = self.instance.fault.is_none();
        (options.fail_fast, options.tolerated) = (true, self.tolerated());
        let start = Run::new(match self.instance.handler.as_ref().zip(self.patience) {
            Some((command, patience)) => {
                let runner = match self.instance.is_timed() {
                    true => vcube_maelstrom::runner(command, &self.instance, patience)?,
                    false => Runner::exec(command, patience)?,
                };
                let model = Model::with_handler(&self.instance, &options.properties, runner)?;
                match self.heeds_assertion() {
                    true => model.with_assertion(),
                    false => model,
                }
            }
            None => Model::new(&self.instance, &options.properties)?,
        });
        if self.engine.is_none()
            && options.engine == Engine::Symbolic
            && start.model().why_not_symbolic().is_some()
        {
            // The engine of a whole suite is for the entries that it suits.
            options.engine = Engine::Auto;
        }
        let report = start.model().check(&options, |event| match event {
            Event::Violation { name, .. } if options.tolerated.iter().any(|it| it == name) => {}
            event => on_event(event),
        })?;

        let mut comparisons = Vec::new();
        for &(property, expected) in &self.expect {
            let missing = || CheckError::Internal(format!("`{property}` was not checked"));
            let result = report.property(property).ok_or_else(missing)?;
            let row = match report.ending {
                Ending::WalksDone => Comparison::new(property, expected, Some(result.verdict)),
                _ => Comparison::of_verdicts(property, expected, result.verdict),
            };
            comparisons.push(with_run(
                &start,
                row,
                Some(property),
                &result.counterexample,
            ));
        }
        let assertion = report.property(Property::Assertion);
        if let Some(found) = assertion.filter(|it| !self.properties().contains(&it.property)) {
            let row = Comparison::of_verdicts(found.property, Verdict::Holds, found.verdict);
            comparisons.push(with_run(
                &start,
                row,
                Some(found.property),
                &found.counterexample,
            ));
        }
        if let Some(growth) = &report.growth {
            let row = Comparison::new(
                format!("an end to its states ({})", growth.reason),
                "reached",
                None,
            );
            comparisons.push(row);
        }
        if let Some(reason) = &report.declined {
            comparisons.push(Comparison::new(
                format!("the symbolic search ({reason})"),
                "finished",
                None,
            ));
        }
        let implied = (report.acyclic != Verdict::Unknown).then_some(Verdict::Holds);
        if let Some(expected) = self.acyclic.or(implied) {
            let row = Comparison::of_verdicts(ACYCLIC, expected, report.acyclic);
            comparisons.push(with_run(&start, row, None, &report.runaway));
        }
        comparisons.extend(self.witnesses.iter().map(|it| compare_witness(&report, it)));
        comparisons.extend(self.states.map(|expected| {
            let found = report.is_complete().then_some(report.states);
            Comparison::new("states", expected, found)
        }));
        let dropped = report.audit.iter().flat_map(|audit| &audit.dropped);
        for dropped in dropped.filter(|it| it.is_broken && options.needs_reductions) {
            let subject = format!("reduction `{}`", dropped.rule);
            let mut row = Comparison::new(subject, "sound", Some("unsound"));
            row.detail = Some(dropped.reason.clone());
            comparisons.push(row);
        }
        Ok(Observed {
            ending: report.ending,
            states: report.states,
            collision_odds: report.collision_odds,
            comparisons,
            audit: report.audit,
            engine: report.walks.is_none().then_some(report.engine),
        })
    }

    /// The runs that were found before the handler failed, the run to its failure among them.
    pub fn salvage(&self, error: &HandlerError) -> Vec<Comparison> {
        let found = error.found.clone().unwrap_or_default();
        let row = |mut row: Comparison, violates, run: &[Action]| {
            row.trace = Some(Trace::new(&self.instance, violates, run));
            row
        };
        let violations = found
            .violations
            .iter()
            .filter(|it| !self.tolerated().iter().any(|name| name == it.0));
        let violations = violations.map(|(name, run)| {
            let mut violated = Comparison::of_verdicts(name, Verdict::Holds, Verdict::Violated);
            violated.detail = Some(run.reason.clone());
            row(violated, name.parse().ok(), &run.actions)
        });
        let unanswered = Comparison::new("answer", "given", Some("missing"));
        let unanswered = (!found.run.is_empty()).then(|| row(unanswered, None, &found.run));
        violations.chain(unanswered).collect()
    }

    /// Whether a handler's own claims are judged, named or not. An entry that expects only
    /// violations stops once it has them.
    fn heeds_assertion(&self) -> bool {
        self.instance.handler.is_some() && self.expect.iter().any(|it| it.1 != Verdict::Violated)
    }

    /// The `vcube check` command for the same search, without the options that are defaults.
    /// It stops where this one did, if it can.
    pub fn command(&self, ending: Ending) -> String {
        let it = &self.instance;
        let usual = Instance::new(it.protocol, it.n);
        let exec = it.handler.as_ref().and_then(|it| shlex::try_quote(it).ok());
        let assertion = self.heeds_assertion().then_some(Property::Assertion);
        let mut judged = self.properties().chain(assertion).unique();
        let options = [
            exec.map(|command| format!("{} {command}", it.handler_option())),
            (it.variant != usual.variant).then(|| format!("--variant {}", it.variant)),
            Some(format!("-n {} --crashes {}", it.n, it.crashes)),
            (it.recoveries > 0).then(|| format!("--recoveries {}", it.recoveries)),
            (it.cuts > 0).then(|| format!("--cuts {}", it.cuts)),
            (it.severed > 0).then(|| format!("--severed {}", it.severed)),
            Some(it.cluster_options().join(" ")).filter(|options| !options.is_empty()),
            (it.late > 0).then(|| format!("--late {}", it.late)),
            it.retain.map(|most| format!("--retain {most}")),
            (it.on_gap != Default::default()).then(|| format!("--on-gap {}", it.on_gap)),
            (it.may_crash.as_ref()).map(|ids| format!("--may-crash {}", ids.iter().join(","))),
            (it.sources != usual.sources)
                .then(|| format!("--sources {}", it.sources.iter().join(","))),
            (it.messages != usual.messages).then(|| format!("--messages {}", it.messages)),
            (it.channels != Channels::default()).then(|| format!("--channels {}", it.channels)),
            it.fault.map(|fault| format!("--fault {fault}")),
            Some(it.link_options().join(" ")).filter(|options| !options.is_empty()),
            (!self.expect.is_empty() && !self.properties().eq(it.default_properties()))
                .then(|| format!("--property {}", judged.join(","))),
            self.engine.map(|engine| format!("--engine {engine}")),
            (!self.reduction).then(|| "--reduction off".to_owned()),
            (self.walks).map(|walks| format!("--walks {} --seed {}", walks.count, walks.seed)),
            (ending == Ending::FailFast && self.tolerated().is_empty())
                .then(|| "--fail-fast".to_owned()),
        ];
        let options = options.into_iter().flatten().join(" ");
        format!("vcube check --protocol {} {options}", it.protocol)
    }
}

fn with_run(
    start: &Run,
    mut row: Comparison,
    violates: Option<Property>,
    found: &Option<Counterexample>,
) -> Comparison {
    if let Some(found) = found {
        row.detail = Some(found.reason.clone());
        row.trace = Some(Trace::new(
            start.model().instance(),
            violates,
            &found.actions,
        ));
        if row.status == Status::Failed {
            row.listing = (start.followed_by(&found.actions)).map(|run| run.listing().to_string());
        }
    }
    row
}

fn compare_witness(report: &Report, witness: &str) -> Comparison {
    let ours = report
        .witnesses
        .iter()
        .filter(|it| it.1)
        .map(|it| it.0.name());
    let is_reached = ours
        .chain(report.user_witnesses.iter().map(String::as_str))
        .contains(witness);
    let found = match report.ending {
        _ if is_reached => Some("reached"),
        Ending::Exhausted | Ending::WalksDone => Some("not reached"),
        _ => None,
    };
    Comparison::new(
        format!("witness {}", vcube_text::printable(witness)),
        "reached",
        found,
    )
}

impl Display for Search {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.instance)?;
        match self.walks {
            Some(Walks { count, seed }) => write!(f, "; {count} random walks, seed {seed}"),
            None if self.engine == Some(Engine::Symbolic) => write!(f, "; symbolic, unreduced"),
            None if self.reduction => Ok(()),
            None => write!(f, "; unreduced"),
        }
    }
}
