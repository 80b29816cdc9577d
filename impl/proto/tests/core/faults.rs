//! The delivery guarantees, end to end, under random crashes, restarts, delays and batching.

use std::collections::BTreeMap;

use proptest::prelude::*;
use vcube_proto::*;

use crate::support::*;

struct Process {
    core: Broadcaster,
    /// For each source, the first payload delivered and the one due next.
    delivered: BTreeMap<Identity, (u64, u64)>,
    accepted: u64,
}

impl Process {
    fn new(core: Broadcaster) -> Self {
        let (delivered, accepted) = (BTreeMap::new(), 0);
        Self {
            core,
            delivered,
            accepted,
        }
    }
}

struct World {
    config: Config,
    latest: Vec<Identity>,
    live: BTreeMap<Identity, Process>,
    wire: Vec<Envelope>,
    notices: Vec<(Identity, Notice)>,
}

fn payload(source: Identity, seq: u64) -> String {
    format!("{source} {seq}")
}

impl World {
    fn new(n: u32, config: Config) -> Self {
        let start = |id| {
            (
                founder(id),
                Process::new(configured(n, id, |c| *c = config)),
            )
        };
        Self {
            config,
            latest: (0..n).map(founder).collect(),
            live: (0..n).map(start).collect(),
            wire: Vec::new(),
            notices: Vec::new(),
        }
    }

    fn at(&mut self, me: Identity, input: impl FnOnce(&mut Process)) {
        let Some(process) = self.live.get_mut(&me) else {
            return;
        };
        input(process);
        for action in actions(&mut process.core) {
            match action {
                Action::Send(envelope) => self.wire.push(envelope),
                Action::StreamStart { source, first } => {
                    assert!(first == Seq::FIRST || !me.is_founder());
                    assert_eq!(process.delivered.insert(source, (first.0, first.0)), None);
                }
                Action::Deliver(message) => {
                    let (_, next) = process.delivered.get_mut(&message.id.source).unwrap();
                    for (seq, bytes) in message.deliveries() {
                        assert_eq!(seq.0, *next);
                        assert_eq!(*bytes, payload(message.id.source, seq.0));
                        *next += 1;
                    }
                }
                _ => {}
            }
        }
    }

    fn broadcast(&mut self, me: Identity) {
        self.at(me, |process| {
            process.accepted += 1;
            let payload = payload(me, process.accepted).into();
            assert_eq!(process.core.broadcast(payload), Ok(Seq(process.accepted)));
        });
    }

    fn crash_or_restart(&mut self, old: Identity, lose_packets: bool) {
        if self.live.remove(&old).is_some() {
            self.wire
                .retain(|envelope| !lose_packets || envelope.from != old);
            self.notices
                .extend(self.live.keys().map(|&to| (to, Notice::crashed(old))));
            return;
        }
        let me = life(old.id.0, old.incarnation.0 + 3);
        self.latest[me.id.index()] = me;
        let (topology, roster) = (
            cube(self.latest.len() as u32),
            self.latest.iter().copied().collect(),
        );
        let core = Broadcaster::rejoin(topology, me, &roster, self.config).unwrap();
        self.live.insert(me, Process::new(core));
        let down = self.latest.iter().filter(|p| !self.live.contains_key(p));
        self.notices.extend(down.map(|&p| (me, Notice::crashed(p))));
        self.at(me, |_| {});
    }

    /// Hands over one packet or notice, and says whether there was any.
    fn advance(&mut self, choice: usize) -> bool {
        let Some(k) = choice.checked_rem(self.wire.len() + self.notices.len()) else {
            return false;
        };
        if let Some(k) = k.checked_sub(self.wire.len()) {
            let (to, notice) = self.notices.swap_remove(k);
            self.at(to, |process| process.core.handle_notice(notice).unwrap());
        } else {
            let envelope = self.wire.swap_remove(k);
            self.at(envelope.to, |process| {
                process.core.handle_packet(envelope).unwrap()
            });
        }
        true
    }

    fn assert_settled(&self) {
        for process in self.live.values() {
            assert!(process.core.is_idle());
            assert!(
                process
                    .core
                    .streams()
                    .all(|s| s.awaited.is_empty() && s.owed.is_empty())
            );
            for (source, other) in &self.live {
                assert_eq!(process.delivered[source].1, other.accepted + 1);
            }
        }
        let mut founders = self.live.iter().filter(|(me, _)| me.is_founder());
        if let (Guarantee::Reliable, Some((_, first))) = (self.config.guarantee, founders.next()) {
            founders.for_each(|(_, other)| assert_eq!(other.delivered, first.delivered));
        }
    }
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn deliveries_survive_crashes_and_restarts(
        n in 1..12u32,
        reliable: bool,
        schedule in prop::collection::vec((0..30u8, any::<usize>()), 0..400),
    ) {
        let mut config = Config::default();
        config.max_batch_payloads = 2;
        config.guarantee = if reliable { Guarantee::Reliable } else { Guarantee::BestEffort };
        let mut world = World::new(n, config);
        for (kind, choice) in schedule {
            let process = world.latest[choice % n as usize];
            match kind {
                0 => world.crash_or_restart(process, choice % 97 < 48),
                1..4 => world.broadcast(process),
                _ => _ = world.advance(choice),
            }
        }
        while world.advance(7919) {}
        world.latest.clone().into_iter().for_each(|process| world.broadcast(process));
        while world.advance(7919) {}
        world.assert_settled();
    }
}
