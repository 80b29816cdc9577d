//! Each source is searched alone, as streams meet only through crashes and notices.
//!
//! That needs a process to treat each stream as it would if there were no other. The audit here
//! runs a process with all the streams beside one process for each, on the inputs of the searches.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use foldhash::quality::FixedState;
use itertools::Itertools;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rustc_hash::{FxHashMap, FxHashSet};

use super::audit::HANDLER_CALL;
use super::{Audit, Dropped, Reduced, Reduction};
use crate::protocols::process::Processes;
use crate::protocols::{Effects, Input, Process, Rules};
use crate::terms::{Identity, Instance, Variant, View};
use crate::worlds::crashes::{Table, Trigger};

/// Whether there are several streams, and they are meant to be independent. Rosters and joins tie
/// them together, and so does the `literal` crash handler.
pub(crate) fn apply_to(instance: &Instance) -> bool {
    instance.sources.len() > 1 && instance.recoveries == 0 && instance.variant != Variant::Literal
}

/// What one stream's search gave each memory, notices aside.
pub(crate) struct Stream {
    rules: Rules,
    inputs: FxHashMap<Process, Vec<Input>>,
}

impl Reduced {
    pub(crate) fn stream(&self) -> Stream {
        let (table, mut inputs) = (&self.system.table, FxHashMap::<_, Vec<_>>::default());
        for local in table.snapshots().map(|snapshot| table.local(snapshot)) {
            let Some(process) = &local.snapshot.process else {
                continue;
            };
            let known = inputs.entry(memory_of(process)).or_default();
            let triggers = local.events().into_iter();
            let triggers = triggers.filter(|trigger| !matches!(trigger, Trigger::Notice(_)));
            for input in triggers.filter_map(|trigger| table.input(local, trigger)) {
                if !known.contains(&input) {
                    known.push(input);
                }
            }
        }
        let rules = table.rules.clone();
        Stream { rules, inputs }
    }
}

fn memory_of(process: &Process) -> Process {
    let mut memory = process.clone();
    memory.set_view(View::default());
    memory
}

/// A process with every stream, and the same process with each alone.
#[derive(Clone, Hash)]
struct Twins {
    joint: Process,
    alone: Vec<Process>,
}

/// Visits the states of such twins in a seeded random order, so that a budget that runs out has
/// still met many streams at once.
pub(crate) fn audit(rules: &Rules, streams: &[Stream], budget: u64, stop: &AtomicBool) -> Audit {
    let table = Table::new(Processes, rules.clone(), &[]);
    let start = |id| {
        let process = |rules| Process::new(rules, Identity::founder(id), View::default());
        let alone = streams.iter().map(|stream| process(&stream.rules));
        Twins {
            joint: process(rules),
            alone: alone.collect(),
        }
    };
    let mut pending: Vec<_> = rules.topology.ids().map(start).collect();
    let (mut met, mut random) = (FxHashSet::default(), ChaCha8Rng::seed_from_u64(0));
    let mut audit = Audit::default();
    let most = budget / (HANDLER_CALL + 2 * streams.len() as u64);
    while !pending.is_empty() && audit.checks < most && !stop.load(Relaxed) {
        // The latest are the deepest, and the others keep the sample broad.
        let recent = pending.len().saturating_sub(8) * usize::from(random.random_ratio(15, 16));
        let twins = pending.swap_remove(random.random_range(recent..pending.len()));
        let news = table.possible_news(&twins.joint);
        let mut inputs = (news.map(|(id, status)| (None, Input::Notice(id, status)))).collect_vec();
        for (place, (stream, alone)) in streams.iter().zip(&twins.alone).enumerate() {
            let known = stream.inputs.get(&memory_of(alone)).into_iter().flatten();
            inputs.extend(known.map(|input| (Some(place), input.clone())));
        }
        rand::seq::SliceRandom::shuffle(&mut inputs[..], &mut random);
        for (stream, input) in inputs {
            audit.checks += 1;
            let mut next = twins.clone();
            if !next.step(rules, streams, stream, &input) {
                let (rule, me) = (Reduction::SeparateStreams, next.joint.identity());
                let reason = format!("what {me} does for one source depends on another's messages");
                audit.dropped.push(Dropped::broken(rule, reason));
                return audit;
            }
            if met.insert(FixedState::default().hash_one(&next)) {
                pending.push(next);
            }
        }
    }
    audit.complete = pending.is_empty();
    audit
}

impl Twins {
    /// Gives `input` to the joint process and to the twin of `stream`, or to all for a notice. Says
    /// whether they agree in all that a run or a verdict depends on.
    fn step(
        &mut self,
        rules: &Rules,
        all: &[Stream],
        stream: Option<usize>,
        input: &Input,
    ) -> bool {
        let (joint, mut apart) = (self.joint.handle(rules, input), Effects::default());
        for place in stream.map_or(0..all.len(), |place| place..place + 1) {
            let effects = self.alone[place].handle(&all[place].rules, input);
            apart.sent.extend(effects.sent);
            apart.delivered.extend(effects.delivered);
            apart.accepted = apart.accepted.or(effects.accepted);
        }
        let deeds = |mut effects: Effects| {
            // Within a stream the order counts, for FIFO channels and for deliveries.
            effects
                .sent
                .sort_by_key(|packet| packet.body.message().source);
            effects.delivered.sort_by_key(|m| m.source);
            (effects.sent, effects.delivered, effects.accepted)
        };
        let holdings = |processes: &[Process]| {
            let each = || processes.iter();
            (
                each().flat_map(Process::latest).sorted().collect_vec(),
                each().flat_map(Process::waits).sorted().collect_vec(),
                each().flat_map(Process::owed).sorted().collect_vec(),
            )
        };
        let me = self.joint.identity().id;
        let own = (all.iter().zip(&self.alone)).find(|(s, _)| s.rules.instance.sources == [me]);
        let next = self.joint.next_broadcast(rules);
        deeds(joint) == deeds(apart)
            && holdings(std::slice::from_ref(&self.joint)) == holdings(&self.alone)
            && own.is_none_or(|(stream, alone)| alone.next_broadcast(&stream.rules) == next)
    }
}
