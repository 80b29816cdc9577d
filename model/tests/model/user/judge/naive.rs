//! The meaning of a check, as docs/checking/contract.md has it, with no thought for speed.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap as HashMap, FxHashSet as HashSet};
use vcube_model::{Channels, Instance};

use super::AVOIDS;
use super::random::{Deeds, Event, Memory, RandomHandler, Reply, spell};

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Process {
    memory: Option<Memory>,
    is_waiting: bool,
    timers: Vec<u8>,
    is_new: bool,
    /// How many crashes and restarts of each process it has heard of.
    heard: Vec<u32>,
    suspects: BTreeSet<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Packet {
    from: usize,
    to: usize,
    /// How often its two ends had restarted when it was sent.
    era: u32,
    body: u8,
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct World {
    running: Vec<Option<Process>>,
    /// How often each has crashed or restarted.
    changes: Vec<u32>,
    disks: Vec<bool>,
    delivered: Vec<bool>,
    has_broadcast: bool,
    has_delivered_twice: bool,
    packets: Vec<Packet>,
    /// The drops, duplicates, early timers, suspicions, crashes and restarts that are left.
    left: [u32; 6],
}

/// Something that a fair run cannot put off for ever.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Duty {
    Packet(Packet),
    Timer(usize, u8),
    /// A broadcast, a start or a notice. None of these can be part of a loop.
    Other(usize, Event),
}

#[derive(Clone)]
struct Edge {
    from: usize,
    to: usize,
    duty: Option<Duty>,
    /// Who was asked in which local state, and what they chose.
    choice: Option<(Asked, Vec<u32>)>,
}

type Asked = (usize, Process, (bool, bool, bool), Option<Duty>);

/// A step and where it leads, before that has a number.
type Next = (World, Option<Duty>, Option<(Asked, Vec<u32>)>);

pub struct Truth {
    pub violated: BTreeSet<&'static str>,
    pub has_livelock: bool,
    pub requests: BTreeSet<String>,
    /// Whether the verdicts would differ without loops, and with loops that are unfair in that way.
    pub needs_loops: bool,
    pub needs_fair_timers: bool,
    pub needs_fair_choices: bool,
}

pub struct Judge {
    n: usize,
    fifo: bool,
    notices: bool,
    handler: RandomHandler,
    worlds: Vec<World>,
    edges: Vec<Edge>,
    requests: HashSet<(usize, Option<Memory>, Event, Vec<u32>)>,
}

impl World {
    fn live(&self) -> impl Iterator<Item = (usize, &Process)> {
        (self.running.iter().enumerate()).filter_map(|(id, it)| Some((id, it.as_ref()?)))
    }

    fn era(&self, from: usize, to: usize) -> u32 {
        self.changes[from] / 2 + self.changes[to] / 2
    }

    /// Whether the two lives between which it was sent are both still running.
    fn is_between_live(&self, it: Packet) -> bool {
        let are_up = self.running[it.from].is_some() && self.running[it.to].is_some();
        are_up && it.era == self.era(it.from, it.to)
    }

    /// The same world with one fault less to come, if there is one.
    fn spend(&self, budget: usize) -> Option<Self> {
        let left = self.left[budget].checked_sub(1)?;
        let mut next = self.clone();
        next.left[budget] = left;
        Some(next)
    }

    fn process(&mut self, id: usize) -> &mut Process {
        self.running[id].as_mut().unwrap()
    }

    /// The goals that are not met here.
    fn misses(&self) -> Vec<&'static str> {
        let has = |wanted| self.live().any(|(id, _)| self.delivered[id] == wanted);
        let is_due = self.has_broadcast && self.running[0].is_some();
        let goals = [
            ("validity", is_due && has(false)),
            ("agreement", has(true) && has(false)),
            ("completion", self.live().any(|it| it.1.is_waiting)),
        ];
        let modes = (self.live()).filter_map(|(id, it)| Some(AVOIDS[id][it.memory?.mode as usize]));
        let missed = goals.into_iter().filter(|it| it.1).map(|it| it.0);
        missed.chain(modes).collect()
    }
}

impl Judge {
    pub fn new(it: &Instance, handler: RandomHandler) -> Self {
        let n = it.n as usize;
        let process = Process {
            is_new: it.start,
            heard: vec![0; n],
            ..Process::default()
        };
        let start = World {
            running: vec![Some(process); n],
            changes: vec![0; n],
            disks: vec![false; n],
            delivered: vec![false; n],
            left: [
                it.drops,
                it.duplicates,
                it.early_timers,
                it.suspicions,
                it.crashes,
                it.recoveries,
            ],
            ..World::default()
        };
        Self {
            n,
            fifo: it.channels == Channels::Fifo,
            notices: it.notices,
            handler,
            worlds: vec![start],
            edges: Vec::new(),
            requests: HashSet::default(),
        }
    }

    /// The next notice for `me` about each process, if one is due.
    fn news(&self, world: &World, me: usize, process: &Process) -> Vec<(usize, Event)> {
        let about = |j: usize| match process.heard[j] {
            _ if process.suspects.contains(&j) => Some((j, Event::Recovered)),
            count if count == world.changes[j] => None,
            count => Some((j, [Event::Crashed, Event::Recovered][count as usize % 2])),
        };
        let others = (0..self.n).filter(|&j| j != me && self.notices);
        others.filter_map(about).collect()
    }

    fn duties(&self, world: &World) -> HashSet<Duty> {
        let packets = world
            .packets
            .iter()
            .filter(|it| world.is_between_live(**it));
        let mut duties: HashSet<_> = packets.copied().map(Duty::Packet).collect();
        for (me, it) in world.live() {
            let mut events: Vec<_> = self.news(world, me, it).iter().map(|it| it.1).collect();
            events.extend(it.is_new.then_some(Event::Start(false)));
            let may_broadcast = me == 0 && !world.has_broadcast && !it.is_waiting;
            events.extend(may_broadcast.then_some(Event::Broadcast));
            duties.extend(events.into_iter().map(|event| Duty::Other(me, event)));
            duties.extend(it.timers.iter().map(|&name| Duty::Timer(me, name)));
        }
        duties
    }

    fn is_quiet(&self, world: &World) -> bool {
        let is_silent = |it| matches!(it, Duty::Timer(..) | Duty::Other(_, Event::Broadcast));
        self.duties(world).into_iter().all(is_silent)
    }

    /// Gives `me` an input in each way that it can choose.
    fn ask(&mut self, world: &World, me: usize, event: Event, duty: Option<Duty>) -> Vec<Next> {
        let (process, mut steps) = (world.running[me].clone().unwrap(), Vec::new());
        let record = (
            world.disks[me],
            world.delivered[me],
            me == 0 && world.has_broadcast,
        );
        let mut pending = vec![Vec::new()];
        while let Some(choices) = pending.pop() {
            match self.handler.reply(me, process.memory, event, &choices) {
                Reply::Choose(count) => {
                    pending.extend((0..count).map(|option| [&choices[..], &[option]].concat()));
                }
                Reply::Do(deeds) => {
                    (self.requests).insert((me, process.memory, event, choices.clone()));
                    let asked = || (me, process.clone(), record, duty);
                    let choice = (!choices.is_empty()).then(|| (asked(), choices));
                    steps.push((self.after(world.clone(), me, deeds), duty, choice));
                }
            }
        }
        steps
    }

    fn after(&self, mut world: World, me: usize, deeds: Deeds) -> World {
        let process = world.process(me);
        (process.memory, process.is_new) = (Some(deeds.memory), false);
        (process.is_waiting, process.timers) = (deeds.is_waiting, deeds.timers);
        world.has_delivered_twice |= deeds.delivers && world.delivered[me];
        world.delivered[me] |= deeds.delivers;
        world.disks[me] |= deeds.stores;
        for (to, body) in deeds.sends {
            let (from, era) = (me, world.era(me, to));
            let packet = Packet {
                from,
                to,
                era,
                body,
            };
            (world.packets).extend(world.running[to].is_some().then_some(packet));
        }
        match self.fifo {
            true => world.packets.sort_by_key(|it| (it.from, it.to)),
            false => world.packets.sort(),
        }
        world
    }

    fn network_steps(&mut self, world: &World) -> Vec<Next> {
        let mut steps = Vec::new();
        for (place, &packet) in world.packets.iter().enumerate() {
            if packet.from != packet.to && world.is_between_live(packet) {
                for (budget, copies) in [(0, 0), (1, 2)] {
                    let Some(mut next) = world.spend(budget) else {
                        continue;
                    };
                    next.packets.splice(place..=place, vec![packet; copies]);
                    steps.push((next, None, None));
                }
            }
            let is_on_link =
                |it: &Packet| self.fifo && (it.from, it.to) == (packet.from, packet.to);
            let is_ahead = |it: &Packet| is_on_link(it) && it.era == packet.era;
            let is_ready = world.running[packet.to]
                .as_ref()
                .is_some_and(|it| !it.is_new);
            if is_ready && !world.packets[..place].iter().any(is_ahead) {
                let mut next = world.clone();
                next.packets.remove(place);
                (next.packets).retain(|it| !(is_on_link(it) && it.era < packet.era));
                let (event, duty) = (Event::Packet(packet.body), Duty::Packet(packet));
                steps.extend(self.ask(&next, packet.to, event, Some(duty)));
            }
        }
        steps
    }

    fn process_steps(&mut self, world: &World, me: usize, process: &Process) -> Vec<Next> {
        if process.is_new {
            return self.ask(world, me, Event::Start(world.disks[me]), None);
        }
        let mut inputs = Vec::new();
        if me == 0 && !world.has_broadcast && !process.is_waiting {
            let mut next = world.clone();
            next.has_broadcast = true;
            inputs.push((next, Event::Broadcast, None));
        }
        let news = self.news(world, me, process);
        for &(about, event) in &news {
            let mut next = world.clone();
            let is_true = !next.process(me).suspects.remove(&about);
            next.process(me).heard[about] += u32::from(is_true);
            inputs.push((next, event, None));
        }
        for (other, _) in world.live().filter(|it| it.0 != me) {
            if let Some(mut next) = world
                .spend(3)
                .filter(|_| news.iter().all(|it| it.0 != other))
            {
                next.process(me).suspects.insert(other);
                inputs.push((next, Event::Crashed, None));
            }
        }
        for &name in &process.timers {
            let next = match self.is_quiet(world) {
                true => Some(world.clone()),
                false => world.spend(2),
            };
            inputs.extend(next.map(|it| (it, Event::Timer(name), Some(Duty::Timer(me, name)))));
        }
        (inputs.into_iter())
            .flat_map(|(next, event, duty)| self.ask(&next, me, event, duty))
            .collect()
    }

    fn crash_or_restart(world: &World, me: usize) -> Option<World> {
        let is_down = world.running[me].is_none();
        let mut next = world.spend(4 + usize::from(is_down))?;
        next.changes[me] += 1;
        next.running[me] = is_down.then(|| Process {
            is_new: true,
            // It hears only of those who are down now.
            heard: next.changes.iter().map(|count| count / 2 * 2).collect(),
            ..Process::default()
        });
        Some(next)
    }

    /// Makes the whole graph, and says whether it was small enough.
    fn explore(&mut self, most_worlds: usize) -> bool {
        let (mut numbers, mut from) = (HashMap::from_iter([(self.worlds[0].clone(), 0)]), 0);
        while let Some(world) = self.worlds.get(from).cloned() {
            let mut steps = self.network_steps(&world);
            for (me, process) in world.live() {
                steps.extend(self.process_steps(&world, me, process));
            }
            let upsets = (0..self.n).filter_map(|me| Self::crash_or_restart(&world, me));
            for (next, duty, choice) in upsets.map(|it| (it, None, None)).chain(steps) {
                let to = *numbers.entry(next).or_insert_with_key(|next| {
                    self.worlds.push(next.clone());
                    self.worlds.len() - 1
                });
                self.edges.push(Edge {
                    from,
                    to,
                    duty,
                    choice,
                });
            }
            from += 1;
            if self.worlds.len() > most_worlds {
                return false;
            }
        }
        true
    }

    /// The worlds that a run along `edges` can pass again and again, if it is fair to all packets
    /// and notices, and to `timers` and `choices` where those are true.
    fn recurring(&self, mut edges: Vec<&Edge>, timers: bool, choices: bool) -> BTreeSet<usize> {
        loop {
            let (parts, before) = (components(self.worlds.len(), &edges), edges.len());
            edges.retain(|edge| parts[edge.from] == parts[edge.to]);
            let (mut starved, mut taken) =
                (BTreeMap::<_, HashSet<Duty>>::new(), HashSet::default());
            for edge in &edges {
                let mut duties = self.duties(&self.worlds[edge.from]);
                duties.retain(|it| Some(*it) != edge.duty);
                duties.retain(|it| timers || !matches!(it, Duty::Timer(..)));
                let always = starved.entry(parts[edge.from]).or_insert(duties.clone());
                always.retain(|it| duties.contains(it));
                if let Some((asked, made)) = &edge.choice {
                    let prefixes = (1..=made.len()).map(|end| made[..end].to_vec());
                    taken.extend(prefixes.map(|it| (parts[edge.from], asked, it)));
                }
            }
            edges.retain(|edge| {
                let part = parts[edge.from];
                let has_every_option = |(asked, made): &(Asked, Vec<u32>)| {
                    let other = |place: usize| [&made[..place], &[1 - made[place]]].concat();
                    (0..made.len()).all(|place| taken.contains(&(part, asked, other(place))))
                };
                starved[&part].is_empty() && (!choices || edge.choice.iter().all(has_every_option))
            });
            if edges.len() == before {
                return edges.iter().map(|edge| edge.from).collect();
            }
        }
    }

    /// `None` if the graph is too large.
    pub fn judge(mut self, most_worlds: usize) -> Option<Truth> {
        self.explore(most_worlds).then_some(())?;
        let is_quiet: Vec<_> = self.worlds.iter().map(|it| self.is_quiet(it)).collect();
        let at_rest = self.worlds.iter().filter(|it| self.duties(it).is_empty());
        let mut without_loops: BTreeSet<_> = at_rest.flat_map(World::misses).collect();
        let has_duplicate = self.worlds.iter().any(|it| it.has_delivered_twice);
        without_loops.extend(has_duplicate.then_some("no-duplication"));
        let violated = |timers, choices| {
            let looping = self.recurring(self.edges.iter().collect(), timers, choices);
            let quiet = looping.into_iter().filter(|&it| is_quiet[it]);
            &without_loops | &quiet.flat_map(|it| self.worlds[it].misses()).collect()
        };
        let busy = (self.edges.iter()).filter(|it| !is_quiet[it.from] && !is_quiet[it.to]);
        let (requests, fairly) = (self.requests.iter(), violated(true, true));
        Some(Truth {
            has_livelock: !self.recurring(busy.collect(), false, true).is_empty(),
            requests: requests.map(|it| spell(it.0, it.1, it.2, &it.3)).collect(),
            needs_loops: fairly != without_loops,
            needs_fair_timers: fairly != violated(false, true),
            needs_fair_choices: fairly != violated(true, false),
            violated: fairly,
        })
    }
}

/// For each of `count` nodes, a node that stands for its strongly connected component (Kosaraju).
fn components(count: usize, edges: &[&Edge]) -> Vec<usize> {
    let (mut forward, mut backward) = (vec![Vec::new(); count], vec![Vec::new(); count]);
    for edge in edges {
        forward[edge.from].push(edge.to);
        backward[edge.to].push(edge.from);
    }
    let (mut is_seen, mut finished) = (vec![false; count], Vec::new());
    let mut stack: Vec<_> = (0..count).map(|node| (node, false)).collect();
    while let Some((node, is_finished)) = stack.pop() {
        if is_finished {
            finished.push(node);
        } else if !std::mem::replace(&mut is_seen[node], true) {
            stack.push((node, true));
            stack.extend(forward[node].iter().map(|&next| (next, false)));
        }
    }
    let mut parts = vec![usize::MAX; count];
    for root in finished.into_iter().rev() {
        let mut stack = vec![root];
        while let Some(node) = stack.pop() {
            if parts[node] == usize::MAX {
                parts[node] = root;
                stack.extend(&backward[node]);
            }
        }
    }
    parts
}
