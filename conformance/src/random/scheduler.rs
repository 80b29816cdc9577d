//! Picks the steps of a random run.
//!
//! Among a thousand processes, half of which are leaves, a fair crash would hardly ever hit one
//! that matters, or come at a moment that does. So crashes are aimed.

use rand::Rng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use vcube_model::{Action, Body, Effects, Id, Model, Rules, State, Status};

use super::SMALL;
use crate::lockstep::Run;
use crate::system::System;

pub struct Scheduler<'a> {
    rules: &'a Rules,
    rng: ChaCha8Rng,
    /// Every id that may have a step to take, some of them several times.
    agenda: Vec<Id>,
    /// For each cluster number, the latest process to be sent a TREE across it.
    children: Vec<Option<Id>>,
    /// How many crashes have been aimed at those. The clusters take turns, from the highest.
    aimed: usize,
    crashed: Vec<Id>,
    /// The steps until the next crash or restart.
    calm: u32,
    /// Whether a crashed process's packets are lost, where otherwise they arrive.
    loses_packets: bool,
    /// Steps that come next, last first, if they are possible.
    script: Vec<Action>,
    /// Whether the first broadcast of a large run has yet to come. Those runs are too few to leave
    /// their highest cluster to chance, so each opens with a resend there.
    is_opening: bool,
}

impl<'a> Scheduler<'a> {
    pub fn new(rules: &'a Rules, mut rng: ChaCha8Rng) -> Self {
        let mut scheduler = Self {
            rules,
            loses_packets: rng.random_ratio(1, 3),
            rng,
            agenda: rules.instance().sources.clone(),
            children: vec![None; rules.topology().dimension().0.into()],
            aimed: 0,
            crashed: Vec::new(),
            calm: 0,
            script: Vec::new(),
            is_opening: rules.instance().n > SMALL,
        };
        scheduler.draw_calm();
        scheduler
    }

    /// The next step, or `None` once the run is at rest with its crashes and restarts spent.
    pub fn pick<S>(&mut self, run: &Run<S>) -> Option<Action> {
        match run {
            Run::Packed(model, joint) => self.pick_for_detector(model, &joint.state),
            Run::Processes(system, _) => {
                if let Some(action) = self.script.pop().filter(|action| run.allows(action)) {
                    return Some(action);
                }
                let is_time = self.calm == 0 && !self.is_opening;
                let upset = is_time.then(|| self.upset(system)).flatten();
                let action = upset.or_else(|| self.handler_step(system));
                action.or_else(|| self.upset(system))
            }
        }
    }

    /// Takes note of the step that was picked.
    pub fn note(&mut self, action: &Action, effects: &Effects) {
        let topology = self.rules.topology();
        self.calm = self.calm.saturating_sub(1);
        for packet in &effects.sent {
            self.agenda.push(packet.to.id);
            if let Body::Tree(..) = packet.body {
                let cluster = topology.cluster_of(packet.from.id, packet.to.id);
                self.children[usize::from(cluster.below().0)] = Some(packet.to.id);
            }
        }
        let children = effects.sent.iter().filter(|_| self.is_opening);
        if let Some(top) = children.max_by_key(|p| topology.cluster_of(p.from.id, p.to.id)) {
            let (at, about, status) = (top.from, top.to.id, Status::down(top.to.incarnation));
            self.script = vec![Action::Notice { at, about, status }, Action::Crash(top.to)];
            self.is_opening = false;
        }
        if let Action::Crash(who) | Action::Restart(who) = action {
            self.crashed.retain(|&id| id != who.id);
            let is_crash = matches!(action, Action::Crash(_));
            self.crashed.extend(is_crash.then_some(who.id));
            self.agenda.extend(topology.ids());
        }
    }

    /// A broadcast takes about 2n steps. Half the waits are of that order, and half are of any
    /// order below it, so that upsets also come in bursts.
    fn draw_calm(&mut self) {
        let longest = 2 * self.rules.instance().n;
        let halvings = match self.rng.random() {
            true => 0,
            false => self.rng.random_range(0..=longest.ilog2()),
        };
        self.calm = self.rng.random_range(0..=longest >> halvings);
    }

    fn handler_step(&mut self, system: &System) -> Option<Action> {
        while !self.agenda.is_empty() {
            let place = self.rng.random_range(0..self.agenda.len() as u32) as usize;
            let mut actions = system.handler_steps(self.agenda[place]);
            actions.retain(|action| match action {
                Action::Receive { packet, .. } if self.loses_packets => {
                    system.is_running(packet.from)
                }
                _ => true,
            });
            match actions.choose(&mut self.rng) {
                Some(action) => return Some(action.clone()),
                None => _ = self.agenda.swap_remove(place),
            }
        }
        None
    }

    fn upset(&mut self, system: &System) -> Option<Action> {
        self.draw_calm();
        let n = self.rules.instance().n;
        let aimed = self.aim().and_then(|id| system.upset(id));
        let first = self.rng.random_range(0..n);
        aimed.or_else(|| (0..n).find_map(|k| system.upset(Id((first + k) % n))))
    }

    fn aim(&mut self) -> Option<Id> {
        let rng = &mut self.rng;
        match rng.random_range(0..12) {
            0..6 => {
                let mut children = self.children.iter().rev().flatten().cycle();
                let child = *children.nth(self.aimed)?;
                self.aimed += 1;
                Some(child)
            }
            6..8 => self.crashed.choose(rng).copied(),
            8..10 => self.rules.instance().sources.choose(rng).copied(),
            // The one that stands in for the latest to crash.
            10 => self.crashed.last().map(|id| Id(id.0 ^ 1)),
            _ => None,
        }
    }

    fn pick_for_detector(&mut self, model: &Model, state: &State) -> Option<Action> {
        let actions = model.actions(state);
        let of_a_kind = |is_it: fn(&Action) -> bool| {
            Some(actions.iter().filter(|a| is_it(a)).collect::<Vec<_>>()).filter(|v| !v.is_empty())
        };
        let kinds = [
            of_a_kind(|action| matches!(action, Action::Round)),
            of_a_kind(|action| matches!(action, Action::Crash(_))),
            of_a_kind(|action| matches!(action, Action::Restart(_))),
        ];
        let kinds: Vec<_> = kinds.into_iter().flatten().collect();
        let action = kinds.choose(&mut self.rng)?.choose(&mut self.rng)?;
        Some((*action).clone())
    }
}
