//! Takes steps in whole sets of states at once.
//!
//! A step changes one level, and tests at most one other: that the sender has sent the packet. What
//! earlier levels have sent is passed down as *mail*. What later ones have sent is asked of the node
//! below, which is then cut down to the states that have sent it.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Search;
use super::diagram::{Diagram, EMPTY, END, Node, Value};
use super::fate::Kind;
use super::history::{History, Letter, Mail, NO_MAIL};
use super::locals::Locals;
use super::subject::Subject;
use crate::terms::Id;
use crate::worlds::links::Trigger;

/// How many nodes are closed between two looks at the limits.
const PULSE: u32 = 64;

/// Stands for the mail of a node that has not been asked yet.
const UNKNOWN: Mail = Mail::MAX;

/// The diagram of one layer, and what has been worked out on it.
pub(super) struct Sets<'a, A: Subject> {
    pub search: &'a Search<'a, A>,
    pub diagram: Diagram,
    pub locals: Locals<'a, A>,
    closed: FxHashMap<(Node, Mail), Node>,
    /// For each node, all that any of its states has sent to earlier levels.
    upward: Vec<Mail>,
    quiet: FxHashMap<(Node, Mail), Node>,
    balances: FxHashMap<Value, Option<[Mail; 2]>>,
    pulse: u32,
    /// The nodes and the bytes that the search has been told of.
    reported: [usize; 2],
}

impl<'a, A: Subject> Sets<'a, A> {
    pub fn new(search: &'a Search<'a, A>, locals: Locals<'a, A>) -> Self {
        let (closed, upward, quiet, balances, pulse, reported) = Default::default();
        Self {
            search,
            diagram: Diagram::new(),
            locals,
            closed,
            upward,
            quiet,
            balances,
            pulse,
            reported,
        }
    }

    /// Tells the search how far this layer has come, and halts it if the search is over.
    pub fn report(&mut self) {
        let memos = 16 * (self.closed.capacity() + self.quiet.capacity()) + 4 * self.upward.len();
        let now = [
            self.diagram.nodes(),
            self.diagram.bytes() + self.locals.bytes() + memos,
        ];
        let [nodes, bytes] = std::mem::replace(&mut self.reported, now);
        self.search.grow(
            now[0] - nodes,
            now[1] as i64 - bytes as i64,
            std::mem::take(&mut self.locals.steps),
        );
        if self.locals.has_overflowed {
            self.search
                .decline("packets keep coming while the network is never quiet, as in a loop");
        } else if self.diagram.is_full() {
            self.search.decline("one layer has over a billion edges");
        }
        self.search.wait_for_turn();
        self.diagram.is_halted = self.search.is_halted();
    }

    fn id(&self, level: usize) -> Id {
        self.search.order[level]
    }

    /// `set`, and all that its states can reach by free steps.
    pub fn close(&mut self, set: Node) -> Node {
        self.close_below(0, set, NO_MAIL)
    }

    /// The same for the levels from `level` on, given the `mail` that the earlier ones have sent them.
    fn close_below(&mut self, level: usize, node: Node, mail: Mail) -> Node {
        if node <= END {
            return node;
        } else if let Some(&closed) = self.closed.get(&(node, mail)) {
            return closed;
        }
        let (mine, rest) = self.locals.post.split(mail, self.id(level));
        let age = |locals: &Locals<A>, value: Value| (locals.facts[value as usize].age, value);
        let edges = self.diagram.edges(node).iter();
        let mut pending: BTreeMap<_, _> = edges
            .map(|&(it, child)| (age(&self.locals, it), child))
            .collect();
        let (begun, mut next) = (self.diagram.begin(), Vec::new());
        while let Some(((_, value), child)) = pending.pop_first() {
            self.pulse += 1;
            if self.pulse.is_multiple_of(PULSE) {
                self.report();
            }
            if self.diagram.is_halted {
                break;
            }
            let below = self
                .locals
                .post
                .join(rest, self.locals.facts[value as usize].down);
            let child = self.close_below(level + 1, child, below);
            self.diagram.push(value, child);
            self.successors(level, (value, child), mine, Kind::Free, &mut next);
            for (to, set) in next.drain(..) {
                let known = pending.entry(age(&self.locals, to)).or_insert(EMPTY);
                *known = self.diagram.union(*known, set);
            }
        }
        let closed = self.diagram.finish(begun);
        self.closed
            .extend([((node, mail), closed), ((closed, mail), closed)]);
        closed
    }

    /// Adds the edges that an edge of `level` becomes by one step there, given its `mail` from above.
    #[inline]
    fn successors(
        &mut self,
        level: usize,
        (value, child): (Value, Node),
        mail: Mail,
        kind: Kind,
        next: &mut Vec<(Value, Node)>,
    ) {
        let locals = &mut self.locals;
        next.extend(locals.after(value, None, kind).map(|to| (to, child)));
        if matches!(kind, Kind::Timer | Kind::Suspect) || self.diagram.is_halted {
            return;
        }
        for &stamp in Rc::clone(locals.post.stamps(mail)).iter() {
            next.extend(locals.after(value, Some(stamp), kind).map(|to| (to, child)));
        }
        let (upward, me) = (self.upward(level + 1, child), self.id(level));
        let locals = &mut self.locals;
        let offered = locals.post.split(upward, me).0;
        for &stamp in Rc::clone(locals.post.stamps(offered)).iter() {
            let known = next.len();
            next.extend(locals.after(value, Some(stamp), kind).map(|to| (to, child)));
            for (_, set) in &mut next[known..] {
                let depth = locals.levels[locals.post.letters[stamp].from().index()] - level - 1;
                *set =
                    (self.diagram).filter(child, depth, stamp, &|it| locals.has_sent_up(it, stamp));
            }
        }
    }

    fn upward(&mut self, level: usize, node: Node) -> Mail {
        if node <= END {
            return NO_MAIL;
        } else if self.upward.len() <= node as usize {
            self.upward.resize(self.diagram.nodes(), UNKNOWN);
        }
        if self.upward[node as usize] == UNKNOWN {
            let (mut own, mut below) = (NO_MAIL, NO_MAIL);
            for place in self.diagram.span(node) {
                let (value, child) = self.diagram.edge(place);
                let passing = self.upward(level + 1, child);
                own = self
                    .locals
                    .post
                    .join(own, self.locals.facts[value as usize].up);
                below = self.locals.post.join(below, passing);
            }
            let passing = self.locals.post.split(below, self.id(level)).1;
            self.upward[node as usize] = self.locals.post.join(own, passing);
        }
        self.upward[node as usize]
    }

    /// The states that those of `set` lead to by exactly one step of this kind.
    pub fn once(&mut self, set: Node, kind: Kind) -> Node {
        self.once_below(0, set, NO_MAIL, kind, &mut FxHashMap::default())
    }

    fn once_below(
        &mut self,
        level: usize,
        node: Node,
        mail: Mail,
        kind: Kind,
        done: &mut FxHashMap<(Node, Mail), Node>,
    ) -> Node {
        if node <= END || self.diagram.is_halted {
            return EMPTY;
        } else if let Some(&known) = done.get(&(node, mail)) {
            return known;
        }
        let (mine, rest) = self.locals.post.split(mail, self.id(level));
        let (begun, mut next) = (self.diagram.begin(), Vec::new());
        for place in self.diagram.span(node) {
            let (value, child) = self.diagram.edge(place);
            let below = match kind {
                Kind::Timer | Kind::Suspect => NO_MAIL,
                _ => self
                    .locals
                    .post
                    .join(rest, self.locals.facts[value as usize].down),
            };
            next.push((value, self.once_below(level + 1, child, below, kind, done)));
            self.successors(level, (value, child), mine, kind, &mut next);
        }
        next.into_iter()
            .for_each(|(to, set)| self.diagram.push(to, set));
        let result = self.diagram.finish(begun);
        done.insert((node, mail), result);
        if done.len().is_multiple_of(PULSE as usize) {
            self.report();
        }
        result
    }

    /// The states of `set` in which the network is quiet.
    pub fn quiet(&mut self, set: Node) -> Node {
        self.quiet_below(0, set, NO_MAIL)
    }

    /// Both ends of a link agree on its packets once all have arrived. `open` is what the earlier
    /// levels have on record of their links with the others.
    fn quiet_below(&mut self, level: usize, node: Node, open: Mail) -> Node {
        if node <= END || self.diagram.is_halted {
            return node.min(END);
        } else if let Some(&known) = self.quiet.get(&(node, open)) {
            return known;
        }
        let (mine, rest) = self.locals.post.split(open, self.id(level));
        let begun = self.diagram.begin();
        for place in self.diagram.span(node) {
            let (value, child) = self.diagram.edge(place);
            if let Some([_, later]) = self.balance(level, value).filter(|it| it[0] == mine) {
                let open = self.locals.post.join(rest, later);
                let child = self.quiet_below(level + 1, child, open);
                self.diagram.push(value, child);
            }
        }
        let quiet = self.diagram.finish(begun);
        self.quiet.insert((node, open), quiet);
        quiet
    }

    /// The packets that have to arrive on its links with earlier levels, and with later ones. `None` if
    /// it keeps the network from being quiet by itself.
    fn balance(&mut self, level: usize, value: Value) -> Option<[Mail; 2]> {
        if let Some(&known) = self.balances.get(&value) {
            return known;
        }
        let (locals, me) = (&self.locals, self.id(level));
        let (it, fifo) = (&locals.histories[value], locals.system.fifo);
        let stubs = it
            .sent
            .iter()
            .map(|it| it.stub(fifo))
            .chain(it.taken.iter().copied());
        let (own, others): (Vec<_>, Vec<_>) =
            (stubs.filter(|it| locals.must_arrive(it.wire))).partition(|it| it.to() == it.from());
        let is_calm = !it.is_stuck
            && locals
                .duties(value)
                .iter()
                .all(|&duty| duty == Trigger::Broadcast)
            && own.iter().all(|letter| it.taken.contains(letter))
            && !it.spare.iter().any(|&wire| locals.must_arrive(wire));
        let levels = locals.levels;
        let is_later =
            |it: &Letter| levels[if it.to() == me { it.from() } else { it.to() }.index()] > level;
        let side = |wanted| {
            self.locals
                .post
                .mail(others.iter().copied().filter(|it| is_later(it) == wanted))
        };
        let balance = is_calm.then(|| [false, true].map(side));
        *self.balances.entry(value).or_insert(balance)
    }

    /// `set` with each history changed, or left out with its states.
    pub fn change(
        &mut self,
        set: Node,
        change: impl Fn(&Locals<A>, Value) -> Option<History>,
    ) -> Node {
        let locals = &mut self.locals;
        (self.diagram).relabel(set, |value| {
            change(locals, value).map(|it| locals.value(it))
        })
    }

    pub fn with_all(&mut self, set: Node, passes: impl Fn(&Locals<A>, Value) -> bool) -> Node {
        self.diagram
            .with_all(set, |value| passes(&self.locals, value))
    }

    pub fn with_any(&mut self, set: Node, passes: impl Fn(&Locals<A>, Value) -> bool) -> Node {
        self.diagram
            .with_any(set, |value| passes(&self.locals, value))
    }
}

impl<A: Subject> Drop for Sets<'_, A> {
    fn drop(&mut self) {
        self.report();
        self.search.grow(0, -(self.reported[1] as i64), 0);
    }
}

/// A history of a quiet state, without the packets that both ends of their links have on record.
pub(super) fn forgotten<A: Subject>(locals: &Locals<A>, value: Value) -> History {
    let mut history = History::clone(&locals.histories[value]);
    history.sent.retain(|it| !locals.must_arrive(it.wire));
    history.taken.retain(|it| !locals.must_arrive(it.wire));
    history
}
