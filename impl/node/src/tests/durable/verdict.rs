//! Judges a run of durable nodes by what the applications saw over all of their boots.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::tests::simulation::Cluster;
use crate::{Error, Event, Identity, OnGap, Seq, StoreFault};

impl Cluster {
    /// What a node's latest incarnation has had of each source.
    ///
    /// Its boots must give one sequence of events. Only a boot that follows a crash may go back.
    pub fn had(&self, id: usize) -> BTreeMap<Identity, Range<u64>> {
        let (me, lives) = (self.life(id).identity(), self.lives());
        let (mut journal, mut least) = (Vec::new(), 0);
        for boot in lives.iter().filter(|life| life.identity() == me) {
            let events = boot.events.iter().map(|(_, event)| event);
            let events: Vec<_> = events.filter(|event| event.is_journaled()).collect();
            let again = |first| journal.iter().position(|old| old == first);
            let start = events.first().and_then(again).unwrap_or(journal.len());
            assert!(
                start >= least,
                "{me} repeats what it handled before it left"
            );
            for (place, &event) in (start..).zip(&events) {
                match journal.get(place) {
                    Some(&old) => assert_eq!(event, old, "{me} repeats in another order"),
                    None => journal.push(event),
                }
            }
            if boot.has_read_all && matches!(boot.end, Some(Ok(()))) {
                least = journal.len();
            }
        }
        let mut streams = BTreeMap::new();
        for event in journal {
            let (source, first, last) = match *event {
                Event::StreamStart { source, first } => {
                    assert!(!me.is_founder() || first == Seq::FIRST);
                    assert_eq!(streams.insert(source, first.0..first.0), None);
                    continue;
                }
                Event::Delivery(ref delivery) => (delivery.source, delivery.seq, delivery.seq),
                Event::Gap {
                    source,
                    first,
                    last,
                } if self.settings.on_gap == OnGap::Skip => (source, first, last),
                _ => panic!("{me}: {event:?}"),
            };
            let range = streams.get_mut(&source).expect("the start comes first");
            assert_eq!(
                first.0, range.end,
                "{me} has a gap or duplicate from {source}"
            );
            range.end = last.0 + 1;
        }
        streams
    }

    /// Lets the run settle. Then every node must have all that was sent, and retain none of it.
    pub fn finish_whole(&mut self) {
        self.settle();
        let ids = 0..self.size();
        let has_all = |cluster: &Self, id| {
            let had = cluster.had(id);
            ids.clone().map(|other| cluster.life(other)).all(|source| {
                let end = had.get(&source.identity()).map_or(1, |range| range.end);
                end == source.complete() + 1
            })
        };
        for _ in 0..60 {
            if ids
                .clone()
                .all(|id| has_all(self, id) && self.retained(id) == 0)
            {
                break;
            }
            self.run_for(super::ms(1000));
        }
        for id in ids.clone() {
            assert!(self.life(id).is_running(), "{id}: {:?}", self.life(id).end);
            assert!(has_all(self, id), "node {id} has only {:?}", self.had(id));
            assert_eq!(self.retained(id), 0, "at node {id}");
        }
        self.judge_payloads();
        self.judge_recordings();
    }

    /// A name stands for one payload everywhere, and an acknowledged payload keeps its name.
    fn judge_payloads(&self) {
        let (lives, mut named) = (self.lives(), BTreeMap::new());
        for (_, event) in lives.iter().flat_map(|life| &life.events) {
            if let Event::Delivery(new) = event {
                let old = named.entry((new.source, new.seq)).or_insert(&new.payload);
                assert_eq!(*old, &new.payload);
            }
        }
        for life in lives.iter() {
            let expected = matches!(
                life.end,
                None | Some(
                    Ok(())
                        | Err(Error::Store {
                            fault: StoreFault::Io(_),
                            ..
                        })
                )
            );
            assert!(expected, "{} stopped: {:?}", life.identity(), life.end);
            for seq in (life.resumed + 1..=life.complete()).map(Seq) {
                let delivered = named
                    .get(&(life.identity(), seq))
                    .map(|payload| &payload[..]);
                assert_eq!(
                    delivered,
                    Some(&*life.payload(seq, self.plan(life.identity().id)))
                );
            }
        }
    }
}
