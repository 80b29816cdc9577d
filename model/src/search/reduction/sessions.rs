//! The reduced graph of a healing system. Two rules leave states out.
//!
//! **[Spent packets](spent) arrive at once.**
//!
//! **Who has what is ignored** in a stream that no restart can follow. That knowledge then decides only what is
//! trimmed, and which side is the larger at a gap. While it is honest, a message is trimmed only
//! once every process has it, so only a spent FETCH can ask for it. So of the states that differ in
//! knowledge alone the search keeps one, and at a gap it tries both verdicts. Comparisons that
//! bring nothing but knowledge are left until the run has nothing else to do.
//!
//! The same goes for one change of [members], at the price of some more answers to try.
//!
//! The search audits both rules. If a fact fails, or a violation rests on a verdict that
//! it made up, the graph is abandoned for the unreduced one.

mod audit;
mod members;
mod spent;
#[cfg(test)]
mod tests;

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use smallvec::SmallVec;

use super::{Audit, Dropped, Reduction};
use crate::protocols::Rules;
use crate::protocols::healer::{Healer, Healers};
use crate::search::space::Space;
use crate::terms::healing::Packet;
use crate::terms::{Action, Id, Property, Seq};
use crate::worlds::sessions::{self, Edge, Step, System};
use crate::worlds::{Interner, Snapshot, SnapshotId, Wire, World};
use audit::Auditor;

/// How many late arrivals the audit of any search may try.
const SPENT_BUDGET: u64 = 10_000;

pub(crate) struct Reduced {
    system: System,
    auditor: Arc<Auditor>,
    /// Whether who has what is ignored although the members change.
    has_change: bool,
    /// Snapshots and packets as they would be with no word of who has what.
    snapshot_classes: Interner<Snapshot<Healer>, ()>,
    packet_classes: Interner<Packet, ()>,
}

/// A state of the system, which stands for all that have its key.
#[derive(Clone)]
pub(crate) struct State {
    classes: SmallVec<[u32; 6]>,
    packets: SmallVec<[Wire; 8]>,
    full: sessions::State,
    /// Whether the run has had a verdict that the process itself did not reach.
    is_overruled: bool,
    is_settled: bool,
}

impl State {
    #[inline]
    fn key(&self) -> impl Eq + Hash {
        (
            self.full.frame(),
            self.is_settled,
            &self.classes[..],
            &self.packets[..],
        )
    }
}

impl PartialEq for State {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for State {}

impl Hash for State {
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.key().hash(hasher);
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Move {
    Step(Step),
    /// A step that abandons streams, with a verdict for each as bits.
    Abandon(Step, u32),
    /// A step before which a process is made to hold the stream stable up to a message.
    Believe(Step, Id, Seq),
    /// All the comparisons that are left, none of which brings more than knowledge.
    Settle,
}

impl Reduced {
    pub fn new(rules: Rules, properties: &[Property]) -> Self {
        let tracked = [properties, &[Property::HonestReach]].concat();
        let auditor = Arc::new(Auditor {
            rules: rules.clone(),
            doubt: Default::default(),
            checks: Default::default(),
        });
        let has_change = members::applies(&rules);
        let mut system = System::new(Healers, rules, &tracked);
        system.table.shared = Some(auditor.clone());
        Self {
            system,
            auditor,
            has_change,
            snapshot_classes: Interner::new(),
            packet_classes: Interner::new(),
        }
    }

    /// Equal for snapshots that the search need not tell apart.
    #[inline]
    fn class(&self, snapshot: SnapshotId) -> u32 {
        let (entry, rules) = (self.system.table.local(snapshot), self.system.rules());
        *entry.tag.get_or_init(|| {
            let it = &*entry.snapshot;
            let blind = Snapshot {
                process: it.process.as_ref().map(|it| audit::ignorant(rules, it)),
                record: it.record.clone(),
                ..*it
            };
            self.snapshot_classes.intern(blind, drop)
        })
    }

    /// The same for packets.
    #[inline]
    fn class_of_wire(&self, wire: Wire) -> Wire {
        let table = &self.system.table;
        let blind = || audit::ignorant_packet(&table.rules, table.body(wire));
        let class = || self.packet_classes.intern(blind(), drop);
        wire.with_body(*table.tag_of_body(wire).get_or_init(class))
    }

    /// Ends the audit of a search that made `moves` moves, and says how the facts have fared.
    pub fn audit(&self, moves: u64, stop: &AtomicBool) -> Audit {
        if !self.is_abandoned() {
            self.audit_spent(SPENT_BUDGET.max(moves / 256), stop);
        }
        Audit {
            checks: self.auditor.checks.load(Relaxed),
            dropped: self.auditor.doubt.get().cloned().into_iter().collect(),
            ..Audit::default()
        }
    }

    /// What comes of `step`, and whether that leaves its process in its class.
    #[inline]
    fn edge(&self, state: &sessions::State, step: Step) -> (&Edge, bool) {
        let (table, (id, event)) = (&self.system.table, self.system.event(state, step));
        let member = state.snapshot(id);
        let edge = table.edge(member, event);
        (edge, self.class(edge.to) == self.class(member))
    }

    #[inline]
    fn is_gossip(&self, state: &sessions::State, step: Step) -> bool {
        matches!(step, Step::Compare(..)) && {
            let (edge, is_idle) = self.edge(state, step);
            is_idle && edge.sent.is_empty()
        }
    }

    fn owed_gossip(&self, state: &sessions::State) -> Option<Step> {
        let system = &self.system;
        let is_owed =
            |&(i, j): &_| system.is_contact(state, i, j) && system.can_compare(state, i, j);
        let owed = system.pairs(state).filter(is_owed);
        (owed.map(|(i, j)| Step::Compare(i, j))).find(|&step| self.is_gossip(state, step))
    }

    /// Makes a move, and tells `taken` of each step that it stands for.
    #[inline]
    fn play(&self, state: &mut State, chosen: Move, mut taken: impl FnMut(&sessions::State, Step)) {
        let (system, full) = (&self.system, &mut state.full);
        let mut take = |full: &mut sessions::State, step| {
            taken(full, step);
            system.apply(full, step);
        };
        match chosen {
            Move::Step(step) => take(full, step),
            Move::Abandon(step, verdicts) => {
                let (id, streams) = (
                    system.event(full, step).0,
                    &self.edge(full, step).0.notes.abandoned,
                );
                let before = system.process(full, id).expect("it runs");
                take(full, step);
                let mut member = Snapshot::clone(&system.local(full, id).snapshot);
                let Some(after) = &mut member.process else {
                    let reason = format!("{} stops on its own verdict", member.identity());
                    return self.auditor.drop_rule(Reduction::WhoHasWhat, reason);
                };
                audit::overrule(before, after, streams, verdicts);
                let overruled = system.table.intern(member);
                state.is_overruled |= full.snapshot(id) != overruled;
                full.set_snapshot(id, overruled);
            }
            Move::Believe(step, id, stable) => {
                state.is_overruled |= self.persuade(full, id, stable);
                take(full, step);
            }
            Move::Settle => {
                state.is_settled = true;
                while let Some(step) = self.owed_gossip(full).filter(|_| !full.runaway) {
                    take(full, step);
                }
            }
        }
        while !full.runaway
            && let Some(wire) = {
                system
                    .arrivals(full)
                    .find(|&wire| self.is_spent(full, wire))
            }
        {
            take(full, Step::Receive(wire));
        }
    }

    #[inline]
    fn keyed(&self, mut state: State) -> State {
        let (full, system) = (&state.full, &self.system);
        let classes = system
            .everyone
            .iter()
            .map(|id| self.class(full.snapshot(id)));
        state.classes.extend(classes);
        (state.packets).extend(full.wires().map(|wire| self.class_of_wire(wire)));
        if !system.fifo {
            // Stable, so that the HAVEs of a channel keep their order.
            (state.packets).sort_by_key(|&it| {
                if it.keeps_order() {
                    it.with_body(0)
                } else {
                    it
                }
            });
        }
        if self.has_change {
            self.audit_stable(full);
        }
        if full.offence(Property::HonestReach).is_some() {
            let reason = "a process overstates what another has";
            self.auditor.drop_rule(Reduction::WhoHasWhat, reason.into());
        }
        state
    }

    /// A violation counts only if the unreduced model can repeat its run.
    fn confirms(&self, state: &State, is_violated: bool) -> bool {
        if is_violated && state.is_overruled {
            let reason = "a violation follows a verdict that the search made up";
            (self.auditor.doubt).get_or_init(|| Dropped::unfit(Reduction::WhoHasWhat, reason));
        }
        is_violated && !state.is_overruled
    }
}

impl Space for Reduced {
    type State = State;
    type Move = Move;
    type Property = Property;

    fn initial(&self) -> State {
        self.keyed(State {
            classes: SmallVec::new(),
            packets: SmallVec::new(),
            full: World::initial(&self.system),
            is_overruled: false,
            is_settled: false,
        })
    }

    #[inline]
    fn moves(&self, state: &State, moves: &mut Vec<Move>) {
        let (system, full) = (&self.system, &state.full);
        if state.is_settled {
            return;
        }
        let mut has_gossip = false;
        let judges_gaps = audit::judges_gaps(system.rules());
        system.for_each_step(full, |step| {
            if self.is_gossip(full, step) {
                has_gossip = true;
                return;
            }
            if self.has_change
                && let Some((id, beliefs)) = self.beliefs(full, step)
            {
                let beliefs = [Seq(0)].into_iter().chain(beliefs);
                return moves.extend(beliefs.map(|stable| Move::Believe(step, id, stable)));
            }
            match judges_gaps.then(|| self.edge(full, step).0.notes.abandoned.len()) {
                None | Some(0) => moves.push(Move::Step(step)),
                Some(gaps) => moves.extend((0..1 << gaps).map(|bits| Move::Abandon(step, bits))),
            }
        });
        if has_gossip && system.pending(full).is_continue() {
            moves.push(Move::Settle);
        }
    }

    #[inline]
    fn after(&self, state: &State, chosen: Move) -> State {
        let mut next = State {
            classes: SmallVec::new(),
            packets: SmallVec::new(),
            full: state.full.clone(),
            ..*state
        };
        self.play(&mut next, chosen, |_, _| ());
        self.keyed(next)
    }

    #[inline]
    fn is_at_rest(&self, state: &State) -> bool {
        World::is_at_rest(&self.system, &state.full)
    }

    #[inline]
    fn violates(&self, state: &State, property: Property) -> bool {
        self.confirms(state, self.system.violates(&state.full, property))
    }

    fn is_runaway(&self, state: &State) -> bool {
        self.confirms(state, state.full.runaway)
    }

    fn witnessed(&self) -> u32 {
        self.system.table.witnessed()
    }

    fn unfold(&self, moves: Vec<Move>) -> Vec<Action> {
        let (mut state, mut actions) = (self.initial(), Vec::new());
        for chosen in moves {
            let spell = |full: &_, step| actions.push(self.system.action(full, step));
            self.play(&mut state, chosen, spell);
        }
        actions
    }

    fn is_abandoned(&self) -> bool {
        self.auditor.doubt.get().is_some()
    }
}
