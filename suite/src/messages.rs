//! Theorem 3: how many messages one broadcast takes, as shortest and longest paths through the
//! unreduced model. A step weighs what it sends, sends to crashed processes included.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;
use rustc_hash::FxHashMap;
use vcube_model::{
    Action, Body, CheckError, Ending, Id, Identity, Instance, Model, Packet, Protocol, State,
    Topology, Trace, Verdict,
};

use crate::budget::Budget;
use crate::outcome::{Comparison, Observed};

/// A slot of the table, three times over for its spare room and for the moment when it doubles.
const BYTES_PER_STATE: u64 = 3 * size_of::<(State, Option<Span>)>() as u64;

/// When a process may crash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Moment {
    /// The theorem's case: a live parent awaits its ACK, and it has not sent that ACK.
    Awaited,
    Any,
}

#[derive(Clone, Debug)]
pub(crate) struct Count {
    instance: Instance,
    /// The source's child in the cluster where the crashes are. It is always among them.
    head: Option<Id>,
    /// What Theorem 3 gives for this instance.
    formula: u32,
    pub moment: Moment,
    pub least: Option<u32>,
    pub most: Option<u32>,
    pub theorem: Option<Verdict>,
}

impl Count {
    /// A count that expects nothing yet, if the theorem speaks of the valid `instance`.
    pub fn new(instance: Instance) -> Result<Self, String> {
        let is_broadcast = matches!(instance.protocol, Protocol::BestEffort | Protocol::Reliable);
        let ([source], 1, 0, true) = (
            &instance.sources[..],
            instance.messages,
            instance.recoveries,
            is_broadcast && !instance.heals(),
        ) else {
            return Err(
                "a count needs a broadcast, one source, one message and no recovery or cut".into(),
            );
        };
        let (mut head, mut formula) = (None, 2 * (instance.n - 1));
        if instance.crashes > 0 {
            let cluster = cluster_of_crashes(&instance, *source)?;
            // The paper's 1 + 2(n' - 1 - f), and nothing if the whole cluster crashes.
            formula += (2 * (cluster.len() as u32 - instance.crashes)).saturating_sub(1);
            head = Some(cluster[0]);
        }
        Ok(Self {
            instance,
            head,
            formula,
            moment: Moment::Awaited,
            least: None,
            most: None,
            theorem: None,
        })
    }

    pub fn run(&self, budget: &Budget) -> Result<Observed, CheckError> {
        let mut paths = Paths {
            count: self,
            model: Model::new(&self.instance, &[])?,
            spans: FxHashMap::default(),
        };
        let (ending, comparisons) = match paths.measure(budget) {
            Ok(Some(span)) => (Ending::Exhausted, self.compare(span, &paths)),
            Ok(None) => (Ending::Exhausted, refusal("no run has such crashes")),
            Err(Ending::Runaway) => (Ending::Runaway, refusal("a run may never end")),
            Err(limit) => (limit, Vec::new()),
        };
        Ok(Observed {
            ending,
            states: paths.spans.len() as u64,
            collision_odds: 0.0,
            audit: None,
            engine: None,
            comparisons,
        })
    }

    fn compare(&self, span: Span, paths: &Paths) -> Vec<Comparison> {
        let with_run = |mut row: Comparison, extreme: Extreme| {
            row.trace = Some(Trace::new(&self.instance, None, &paths.run(extreme)));
            row
        };
        let [least, most]: [Extreme; 2] = [|span| span.least, |span| span.most];
        let figure = |subject, expected: Option<u32>, extreme: Extreme| {
            let row = Comparison::new(subject, expected?, Some(extreme(span)));
            Some(with_run(row, extreme))
        };
        let theorem = self.theorem.map(|expected| {
            let is_exact = self.head.is_none();
            let breach = match () {
                () if span.most > self.formula => Some(most),
                () if is_exact && span.least < self.formula => Some(least),
                () => None,
            };
            let found = breach.map_or(Verdict::Holds, |_| Verdict::Violated);
            let mut row = Comparison::of_verdicts("theorem", expected, found);
            row.detail = Some(format!(
                "runs take {span} messages; Theorem 3 gives {} {}",
                if is_exact { "exactly" } else { "at most" },
                self.formula
            ));
            breach.into_iter().fold(row, with_run)
        });
        let figures = [
            figure("least", self.least, least),
            figure("most", self.most, most),
        ];
        figures.into_iter().chain([theorem]).flatten().collect()
    }
}

/// The one cluster of `source` that holds all who may crash.
fn cluster_of_crashes(instance: &Instance, source: Id) -> Result<Vec<Id>, String> {
    let topology = Topology::new(instance.n).map_err(|error| error.to_string())?;
    let Some(ids @ [first, ..]) = instance.may_crash.as_deref() else {
        return Err("a count needs `crashes = 0`, or `may-crash` within one cluster".into());
    };
    let cluster = topology.cluster(source, topology.cluster_of(source, *first));
    if !ids.iter().all(|id| cluster.contains(id)) {
        Err(format!(
            "may-crash must lie within one cluster of the source, {source}"
        ))
    } else if !ids.contains(&cluster[0]) {
        Err(format!(
            "may-crash must include {}, the source's child in that cluster",
            cluster[0]
        ))
    } else if instance.crashes as usize > ids.len() {
        Err("crashes is more than may-crash names".into())
    } else {
        Ok(cluster.to_vec())
    }
}

fn refusal(cause: &str) -> Vec<Comparison> {
    let mut row = Comparison::new("runs", "counted", Some("not counted"));
    row.detail = Some(cause.to_owned());
    vec![row]
}

impl Display for Count {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.instance)?;
        let Some(head) = self.head else { return Ok(()) };
        match self.instance.crashes - 1 {
            0 => write!(f, "; runs where {head} crashes")?,
            others => write!(f, "; runs where {head} and {others} more crash")?,
        }
        f.write_str(match self.moment {
            Moment::Awaited => " while awaited",
            Moment::Any => " at any moment",
        })
    }
}

/// The fewest and the most messages from a state to the end of a run that counts.
#[derive(Clone, Copy, Debug)]
struct Span {
    least: u32,
    most: u32,
}

/// Picks one end of a span.
type Extreme = fn(Span) -> u32;

impl Span {
    /// `span`, widened by the runs that send `sent` messages and go on as in `rest`.
    fn widen(span: &mut Option<Self>, sent: u32, rest: Option<Self>) {
        let Some(rest) = rest else { return };
        let (least, most) = (rest.least + sent, rest.most + sent);
        let span = span.get_or_insert(Self { least, most });
        span.least = span.least.min(least);
        span.most = span.most.max(most);
    }
}

impl Display for Span {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}", [self.least, self.most].iter().dedup().join(" to "))
    }
}

struct Paths<'a> {
    count: &'a Count,
    model: Model,
    /// `None` for a state from which no run counts. Whole states are the keys, so none collide.
    spans: FxHashMap<State, Option<Span>>,
}

/// A state on the depth-first path.
struct Frame {
    state: State,
    /// What the step into it sent.
    sent: u32,
    untried: Vec<Action>,
    span: Option<Span>,
}

impl Paths<'_> {
    /// Fills `spans`, and gives that of the initial state.
    fn measure(&mut self, budget: &Budget) -> Result<Option<Span>, Ending> {
        budget.check(0)?;
        let mut path = Vec::new();
        let mut frame = self.enter(self.model.initial(), 0);
        loop {
            if let Some(action) = frame.untried.pop() {
                let (sent, next) = self.step(&frame.state, &action);
                match self.spans.get(&next) {
                    Some(&rest) => Span::widen(&mut frame.span, sent, rest),
                    // Every other step lowers the rank, so no path meets itself.
                    None if next.is_runaway() => return Err(Ending::Runaway),
                    None => path.push(std::mem::replace(&mut frame, self.enter(next, sent))),
                }
                continue;
            }
            self.spans.insert(frame.state, frame.span);
            budget.check(self.spans.len() as u64 * BYTES_PER_STATE)?;
            let Some(mut parent) = path.pop() else {
                return Ok(frame.span);
            };
            Span::widen(&mut parent.span, frame.sent, frame.span);
            frame = parent;
        }
    }

    /// A run that sends as many messages as `extreme` picks. All states have been measured.
    fn run(&self, extreme: Extreme) -> Vec<Action> {
        let left = |state: &State| self.spans[state].map(extreme);
        let (mut state, mut run) = (self.model.initial(), Vec::new());
        while !(left(&state) == Some(0) && self.ends_a_run(&state)) {
            let best = self.actions(&state).into_iter().find_map(|action| {
                let (sent, next) = self.step(&state, &action);
                (Some(sent + left(&next)?) == left(&state)).then_some((action, next))
            });
            let (action, next) = best.expect("a span comes from some step");
            run.push(action);
            state = next;
        }
        run
    }

    fn enter(&self, state: State, sent: u32) -> Frame {
        Frame {
            untried: self.actions(&state),
            span: (self.ends_a_run(&state)).then_some(Span { least: 0, most: 0 }),
            state,
            sent,
        }
    }

    fn step(&self, state: &State, action: &Action) -> (u32, State) {
        let sent = self.model.effects(state, action).sent.len() as u32;
        let next = self.model.apply(state, action);
        (sent, next.expect("the model listed this step"))
    }

    fn actions(&self, state: &State) -> Vec<Action> {
        let mut actions = self.model.actions(state);
        actions.retain(|action| match (action, self.count.moment) {
            (&Action::Crash(who), Moment::Awaited) => self.is_awaited(state, who),
            _ => true,
        });
        actions
    }

    fn is_awaited(&self, state: &State, who: Identity) -> bool {
        let in_flight = self.model.packets(state);
        let ids = self.model.topology().ids();
        let mut live = ids.filter_map(|id| self.model.process(state, id));
        live.any(|parent| {
            parent.waits().iter().any(|wait| {
                let ack = Packet {
                    to: parent.identity(),
                    from: who,
                    body: Body::Ack(wait.message),
                };
                wait.child == who && !in_flight.contains(&ack)
            })
        })
    }

    /// Whether the state is at rest after every crash of the budget, the head's among them.
    fn ends_a_run(&self, state: &State) -> bool {
        let is_down = |&id: &Id| !self.model.status(state, id).is_up();
        let crashes = self.model.topology().ids().filter(is_down).count();
        crashes == self.count.instance.crashes as usize
            && self.count.head.iter().all(is_down)
            && self.model.is_at_rest(state)
    }
}
