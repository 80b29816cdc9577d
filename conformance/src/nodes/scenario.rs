//! One run of whole nodes, from their start to rest.

use std::collections::BTreeSet;

use rand::Rng;
use rand::seq::IteratorRandom;
use vcube_model::{Id, Instance, Model};
use vcube_proto::Identity;
use vcube_proto::healing::Config;

use super::NodeReport;
use super::follower::{Follower, is_gossip};
use super::network::{Network, STEP, Trouble};
use super::upset::Upset;
use crate::error::{Compared, Divergence, Error, same};
use crate::translate;

/// The steps for which a node may be silent.
const FAILURE_TIMEOUT: u32 = 20;
/// The steps that the nodes get to come to rest after the last trouble. Dials back off to 200.
const PATIENCE: u32 = 4000;
/// What the core counts for a message of one byte.
const MESSAGE_COST: usize = 193;

#[derive(Clone, Default)]
pub struct Scenario {
    /// Each with the step before which it happens. Sorted.
    pub upsets: Vec<(u32, Upset)>,
    /// A source starts a message only at every this many steps, or at any if it is 0.
    pub pace: u32,
    /// The steps for which a port may refuse connections.
    pub refusal_timeout: u32,
    /// Changes other settings before the nodes start.
    pub tune: Option<fn(&mut Network)>,
}

impl Scenario {
    pub fn with(&self, at: u32, upset: Upset) -> Self {
        let mut next = self.clone();
        next.upsets.push((at, upset));
        next
    }

    /// Upsets come in bursts, so that they meet handshakes and each other.
    pub fn random(instance: &Instance, rng: &mut impl Rng) -> Self {
        let (all, mut at, mut upsets) = (Upset::all(instance), 0, Vec::new());
        let n = instance.n;
        for _ in 0..rng.random_range(1..=12) {
            let gap = [3, 3, 10, 60][rng.random_range(0..4)];
            at += rng.random_range(0..gap);
            let is_reboot = instance.reboots > 0 && rng.random_ratio(1, 3);
            let kind = all
                .iter()
                .filter(|it| !is_reboot || matches!(it, Upset::Reboot(..)));
            let mut upset = *kind.choose(rng).expect("there are nodes");
            if let Upset::Lasting(_, steps) = &mut upset {
                *steps = rng.random_range(1..=3 * *steps);
            }
            if let (Upset::Reboot(node, _), true) = (upset, rng.random()) {
                // It then loses several steps.
                upsets.push((at, Upset::Lasting(Trouble::SlowDisk(node), 30)));
                at += rng.random_range(0..30);
            }
            upsets.push((at, upset));
            if let Upset::Lasting(Trouble::Cut(_), steps) = upset {
                // Single links would never split a cluster.
                let cuts = Upset::partition(n, rng.random_range(0..n), steps);
                upsets.extend(cuts.map(|cut| (at, cut)));
            }
        }
        for added in instance.founders()..n {
            upsets.push((
                rng.random_range(0..=at + 20),
                Upset::Restart(added as usize),
            ));
        }
        upsets.sort_by_key(|&(at, _)| at);
        Self {
            upsets,
            pace: [0, 5, 30][rng.random_range(0..3)],
            refusal_timeout: [0, 8][rng.random_range(0..2)],
            tune: None,
        }
    }

    /// The failure that is left once every upset that it can do without is gone.
    pub fn simplest_failure(mut self, model: &Model, mut error: Error) -> Error {
        for place in (0..self.upsets.len()).rev() {
            let upset = self.upsets.remove(place);
            match self.run(model, &mut NodeReport::default()) {
                Err(simpler) => error = simpler,
                Ok(_) => self.upsets.insert(place, upset),
            }
        }
        error
    }

    /// Counts the run in `report`. Gives the steps before which something other than a test was
    /// under way, and the last.
    pub fn run(&self, model: &Model, report: &mut NodeReport) -> Result<Vec<u32>, Error> {
        let mut follower = Follower::new(model);
        let moments = self.play(model, &mut self.network(model), &mut follower);
        let moments = moments.map_err(|reason| {
            let upsets = (self.upsets.iter()).map(|(at, upset)| format!("at step {at}, {upset}"));
            let reason = format!("{reason}. The upsets: {}", crate::listed(upsets));
            let mut divergence = Divergence::new(reason, model.instance(), follower.path());
            divergence.is_repeatable = false;
            divergence
        })?;
        report.add(follower.path());
        Ok(moments)
    }

    pub fn network(&self, model: &Model) -> Network {
        let instance = model.instance();
        let mut network = Network::new(instance.founders() as usize);
        network.configs = model
            .topology()
            .ids()
            .map(|id| config(instance, id))
            .collect();
        let settings = &mut network.settings;
        settings.failure_timeout = FAILURE_TIMEOUT * STEP;
        settings.test_interval = settings.failure_timeout / 2;
        settings.startup_timeout = Some(2 * settings.failure_timeout);
        settings.refusal_timeout = self.refusal_timeout * STEP;
        self.tune.inspect(|tune| tune(&mut network));
        network.start_all(0);
        network
    }

    pub fn play(
        &self,
        model: &Model,
        network: &mut Network,
        follower: &mut Follower,
    ) -> Compared<Vec<u32>> {
        let mut upsets = self.upsets.iter().peekable();
        let (mut moments, mut calm_since, mut quiet_since) = (Vec::new(), 0, 0);
        for step in 0.. {
            if step == 0 || network.is_busy() {
                moments.push(step);
            }
            while let Some(&(_, upset)) = upsets.next_if(|(at, _)| *at <= step) {
                inflict(network, upset);
            }
            if step % self.pace.max(1) == 0 {
                let sources = model.instance().sources.iter();
                sources.for_each(|id| network.offer(id.index(), model.instance().messages));
            }
            network.step();
            for event in network.take_events() {
                follower.follow(event)?;
                if !follower.path().last().is_none_or(is_gossip) {
                    quiet_since = step;
                }
            }
            if upsets.peek().is_some() || network.wires.is_troubled() || network.is_rebooting() {
                (calm_since, quiet_since) = (step, step);
            }
            let has_waited = (step + 1 - quiet_since) % (2 * FAILURE_TIMEOUT) == 0;
            let is_overdue = step - calm_since > PATIENCE;
            if has_waited || is_overdue {
                match follower.rest().and_then(|()| agree(network, follower)) {
                    Ok(()) if has_waited => return Ok([moments, vec![step]].concat()),
                    Ok(()) => break,
                    Err(reason) if is_overdue => return Err(reason),
                    Err(_) => {}
                }
            }
        }
        Err("the nodes never fall quiet".into())
    }
}

fn config(instance: &Instance, id: Id) -> Config {
    let mut config = translate::healer_config(instance, id);
    config.broadcast.record = true;
    if instance.sidelines > 0 {
        (config.lag_bytes, config.brief_haves) = (0, true);
    }
    if config.durable {
        // As little stays in memory as can. A source must not wait for a peer, as the model does not.
        let own = instance.messages * u32::from(instance.sources.contains(&id));
        config.retain_bytes = MESSAGE_COST * own.saturating_sub(1) as usize;
    }
    config
}

fn inflict(network: &mut Network, upset: Upset) {
    match upset {
        Upset::Lasting(trouble, steps) => network.wires.trouble(trouble, steps * STEP),
        Upset::Reset(pair) => network.wires.reset(pair),
        Upset::Kill(host) => network.kill(host),
        Upset::Restart(host) => network.restart(host),
        Upset::Reboot(host, steps) => network.reboot(host, steps),
        Upset::Retire([at, id]) => network.retire(at, id),
        Upset::Leave(host) => network.leave(host),
    }
}

/// What each node has told its application must be how things stand in the model.
fn agree(network: &Network, follower: &Follower) -> Compared {
    let running = || network.hosts.values().filter(|host| host.stop.is_none());
    for host in running() {
        let me = host.machine.identity();
        let others = running().map(|other| other.machine.identity());
        let is_peer = |other: &Identity| *other != me && !follower.are_estranged(me.id, other.id);
        let up: BTreeSet<_> = others.filter(is_peer).collect();
        same(&format!("the peers of {me} that are up"), &host.peers, &up)?;
        let delivered = follower.delivered(me.id);
        same(&format!("{me}'s deliveries"), host.deliveries, delivered)?;
    }
    Ok(())
}
