//! Idempotency keys: a payload that is submitted again under the same key is not sent again.
//!
//! A key is looked up and recorded under one lock, in the step that gives its payload a position.
//! So of any number of concurrent tries exactly one sends, and a try that is given up leaves either
//! a queued payload with its key, or nothing.

use std::collections::{HashMap, VecDeque};

use bytes::Bytes;
use ring::digest::{SHA256, digest};
use vcube_proto::{BatchSeq, Seq};

use crate::queues::lock;
use crate::reach::Request;
use crate::{Error, Node, Reach, Ticket};

/// How many of the latest keys a node remembers.
pub(crate) const KEYS: usize = 100_000;

/// Half of a SHA-256, so that an entry's size depends on neither key nor payload.
type Digest = [u8; 16];

/// A key, and the payload that came with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fingerprint {
    key: Digest,
    payload: Digest,
}

impl Fingerprint {
    pub fn new(key: &[u8], payload: &[u8]) -> Self {
        let [key, payload] = [key, payload].map(|bytes| {
            let whole = digest(&SHA256, bytes);
            *whole.as_ref().first_chunk().expect("it has 32 bytes")
        });
        Self { key, payload }
    }
}

#[derive(Debug)]
struct Known {
    fingerprint: Fingerprint,
    seq: Seq,
    /// The message that carried it, once that is complete.
    batch: Option<BatchSeq>,
    /// The latest reach that it was found to have, and with how many nodes.
    answer: Option<(Reach, usize)>,
}

#[derive(Debug, Default)]
pub(crate) struct Keys {
    positions: HashMap<Digest, Seq>,
    /// In the order of their positions.
    known: VecDeque<Known>,
    /// Repeats of payloads that are not complete.
    early: Vec<(Seq, Request)>,
    /// Repeats of complete payloads, which the engine has yet to take.
    due: Vec<(BatchSeq, Request)>,
    stopped: bool,
}

impl Keys {
    fn index(&self, seq: Seq) -> Option<usize> {
        (self.known.binary_search_by_key(&seq, |known| known.seq)).ok()
    }

    fn find(&self, fingerprint: Fingerprint) -> Option<&Known> {
        let seq = *self.positions.get(&fingerprint.key)?;
        self.known.get(self.index(seq)?)
    }

    fn insert(&mut self, fingerprint: Fingerprint, seq: Seq, batch: Option<BatchSeq>) {
        if self.known.len() == KEYS
            && let Some(oldest) = self.known.pop_front()
        {
            self.positions.remove(&oldest.fingerprint.key);
        }
        self.positions.insert(fingerprint.key, seq);
        self.known.push_back(Known {
            fingerprint,
            seq,
            batch,
            answer: None,
        });
    }

    fn wait(&mut self, seq: Seq, batch: Option<BatchSeq>, request: Request) {
        match batch {
            // Dropping the request tells its ticket that the node has stopped.
            _ if self.stopped => {}
            Some(batch) => self.due.push((batch, request)),
            None => {
                // While the cluster is held up, tries that have been given up must not pile up.
                if self.early.len() == self.early.capacity() {
                    self.early.retain(|(_, request)| !request.reply.is_closed());
                }
                self.early.push((seq, request));
            }
        }
    }

    /// This node's payloads up to `last` are complete, and `batch` carried the latest of them.
    pub fn complete(&mut self, batch: BatchSeq, last: Seq) {
        let end = self.known.partition_point(|known| known.seq <= last);
        let latest = self.known.range_mut(..end).rev();
        (latest.take_while(|known| known.batch.is_none()))
            .for_each(|known| known.batch = Some(batch));
        let complete = self.early.extract_if(.., |(seq, _)| *seq <= last);
        (self.due).extend(complete.map(|(_, request)| (batch, request)));
    }

    pub fn take_due(&mut self) -> Vec<(BatchSeq, Request)> {
        std::mem::take(&mut self.due)
    }

    pub fn stop(&mut self) {
        self.stopped = true;
        self.early.clear();
        self.due.clear();
    }
}

/// What came of submitting a payload under a key.
#[derive(Debug)]
pub(crate) enum Submission {
    /// The key is new, and the payload has been queued.
    First(Ticket),
    /// The ticket is for the payload that the key first came with.
    Repeat(Ticket),
    /// That payload, at this position, has had the same reach with so many nodes. The answer stands
    /// even if one of them has restarted since.
    Answered(Seq, usize),
    /// The key first came with another payload.
    Conflict,
}

impl Node {
    /// [`submit`](Self::submit), unless the key is known. A repeat waits for no room.
    pub(crate) async fn submit_once(
        &self,
        fingerprint: Fingerprint,
        payload: Bytes,
        reach: Reach,
    ) -> Result<Submission, Error> {
        let shared = self.shared();
        if let Some(repeat) = self.repeat(&mut lock(&shared.keys), fingerprint, reach)? {
            return Ok(repeat);
        }
        let (request, mut ticket) = self.request(reach)?;
        let room = shared.reserve(&payload).await;
        let mut keys = lock(&shared.keys);
        if let Some(repeat) = self.repeat(&mut keys, fingerprint, reach)? {
            return Ok(repeat);
        }
        let seq = room.and_then(|room| shared.accept(room, payload, Some(request)));
        ticket.seq = seq.ok_or_else(|| self.refusal())?;
        keys.insert(fingerprint, ticket.seq, None);
        Ok(Submission::First(ticket))
    }

    fn repeat(
        &self,
        keys: &mut Keys,
        fingerprint: Fingerprint,
        reach: Reach,
    ) -> Result<Option<Submission>, Error> {
        let Some(known) = keys.find(fingerprint) else {
            return Ok(None);
        };
        if known.fingerprint != fingerprint {
            return Ok(Some(Submission::Conflict));
        }
        if let Some((_, reached)) = known.answer.filter(|answer| answer.0 == reach) {
            return Ok(Some(Submission::Answered(known.seq, reached)));
        }
        let (request, mut ticket) = self.request(reach)?;
        ticket.seq = known.seq;
        keys.wait(known.seq, known.batch, request);
        self.shared().wake.notify_one();
        Ok(Some(Submission::Repeat(ticket)))
    }

    /// Notes the answer to a ticket from [`submit_once`](Self::submit_once), for its repeats.
    pub(crate) fn remember_answer(&self, seq: Seq, reach: Reach, reached: usize) {
        let mut keys = lock(&self.shared().keys);
        if let Some(index) = keys.index(seq) {
            keys.known[index].answer = Some((reach, reached));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fingerprint(number: u64) -> Fingerprint {
        Fingerprint::new(&number.to_le_bytes(), b"")
    }

    #[test]
    fn exactly_the_latest_keys_are_kept() {
        let (mut keys, last) = (Keys::default(), KEYS as u64 + 2);
        (1..=last).for_each(|seq| keys.insert(fingerprint(seq), Seq(seq), None));
        let found = [2, 3, last].map(|seq| keys.find(fingerprint(seq)).map(|known| known.seq));
        assert_eq!(found, [None, Some(Seq(3)), Some(Seq(last))]);
        assert_eq!([keys.positions.len(), keys.known.len()], [KEYS; 2]);
    }

    #[test]
    fn each_key_gets_the_message_that_carried_it() {
        let mut keys = Keys::default();
        for seq in [2, 3, 7, 9] {
            keys.insert(fingerprint(seq), Seq(seq), None);
        }
        for (batch, last) in [(1, 1), (2, 4), (3, 6), (4, 8)] {
            keys.complete(BatchSeq(batch), Seq(last));
        }
        let batches = keys.known.iter().map(|known| known.batch.map(|b| b.0));
        assert!(batches.eq([Some(2), Some(2), Some(4), None]));
    }
}
