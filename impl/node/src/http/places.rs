//! Bounds the number of posts that wait.
//!
//! When every place is taken, a newcomer waits for one as long as posts are finishing quickly. Once
//! they are not, it takes the place of a client that has hung up, or is turned away. So the queue of
//! callers always moves, and a probe that is in it gets its answer.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, timeout_at};

use super::client::Client;
use crate::queues::lock;

/// A post that has waited for this long is held up, and not merely one of many.
pub(super) const HELD_UP: Duration = Duration::from_millis(500);

#[derive(Debug, Default)]
pub(super) struct Places {
    taken: Mutex<Taken>,
    freed: Notify,
}

#[derive(Debug, Default)]
struct Taken {
    /// By their numbers, and so the oldest first.
    holders: BTreeMap<u64, Holder>,
    next: u64,
}

#[derive(Debug)]
struct Holder {
    since: Instant,
    client: Client,
    /// Dropping this tells the post that it has lost its place.
    _tenure: oneshot::Sender<()>,
}

/// A post's place, which is free again once this is dropped.
pub(super) struct Place<'a> {
    places: &'a Places,
    number: u64,
    tenure: oneshot::Receiver<()>,
}

impl Places {
    /// One of `limit` places. It gives up if there is none and a post has waited for `patience`.
    pub async fn take(
        &self,
        client: &Client,
        limit: usize,
        patience: Duration,
    ) -> Option<Place<'_>> {
        loop {
            let (freed, now) = (self.freed.notified(), Instant::now());
            let deadline = {
                let mut taken = lock(&self.taken);
                if taken.holders.len() < limit || taken.evict_abandoned(now) {
                    return Some(self.grant(&mut taken, client, now));
                }
                taken.holders.first_key_value()?.1.since + patience
            };
            if now >= deadline {
                return None;
            }
            let _ = timeout_at(deadline.min(now + HELD_UP), freed).await;
        }
    }

    fn grant(&self, taken: &mut Taken, client: &Client, since: Instant) -> Place<'_> {
        let (number, (_tenure, tenure)) = (taken.next, oneshot::channel());
        let holder = Holder {
            since,
            client: client.clone(),
            _tenure,
        };
        taken.next += 1;
        taken.holders.insert(number, holder);
        Place {
            places: self,
            number,
            tenure,
        }
    }

    pub fn in_use(&self) -> usize {
        lock(&self.taken).holders.len()
    }
}

impl Taken {
    /// A client that has only half-closed looks the same, so it is left alone while there is room.
    fn evict_abandoned(&mut self, now: Instant) -> bool {
        let holders = self.holders.iter();
        let mut held_up = holders.take_while(|(_, holder)| now >= holder.since + HELD_UP);
        let abandoned = held_up.find(|(_, holder)| holder.client.has_finished());
        let number = abandoned.map(|(&number, _)| number);
        number.is_some_and(|number| self.holders.remove(&number).is_some())
    }
}

impl Place<'_> {
    /// Waits until the place has gone to another post.
    pub async fn lost(&mut self) {
        let _ = (&mut self.tenure).await;
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let holder = lock(&self.places.taken).holders.remove(&self.number);
        if holder.is_some() {
            self.places.freed.notify_one();
        }
    }
}
