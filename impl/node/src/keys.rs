//! Idempotency keys: a payload that is submitted again under the same key is not sent again.
//!
//! A key is looked up and recorded under one lock, in the step that gives its payload a position.
//! So of any number of concurrent tries exactly one sends, and a try that is given up leaves either
//! a queued payload with its key, or nothing. A durable node stores a key in the same commit as its
//! payload, so a crash too leaves both or neither.

use std::collections::{HashMap, VecDeque};

use bytes::Bytes;
use ring::digest::{SHA256, digest};
use vcube_proto::{BatchSeq, Seq};

use crate::queues::lock;
use crate::reach::Request;
use crate::store::{LABELS, Label};
use crate::{Error, Node, Reach, Standing, Ticket};

/// How many of the latest keys a node remembers.
const KEYS: usize = LABELS as usize;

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

    /// What the store keeps. This is a part of its format.
    fn to_record(self) -> Bytes {
        [self.key, self.payload].concat().into()
    }

    fn from_record(record: &[u8]) -> Option<Self> {
        let (&key, payload) = record.split_first_chunk()?;
        let payload = payload.try_into().ok()?;
        Some(Self { key, payload })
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
    /// The last position among the keys of earlier boots.
    restored: Seq,
    stopped: bool,
}

impl Keys {
    /// The keys that earlier boots have stored.
    pub fn restore(labels: Vec<Label>) -> Self {
        let mut keys = Self::default();
        for Label { seq, batch, record } in labels {
            if let Some(fingerprint) = Fingerprint::from_record(&record) {
                keys.insert(fingerprint, seq, Some(batch));
                keys.restored = seq;
            }
        }
        keys
    }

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
        let (mut request, mut ticket) = self.request(reach)?;
        request.label = shared.journal.is_some().then(|| fingerprint.to_record());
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
        let (request, mut ticket) = self.request(match known.seq <= keys.restored {
            true => self.with_required_majority(reach),
            false => reach,
        })?;
        ticket.seq = known.seq;
        keys.wait(known.seq, known.batch, request);
        self.shared().wake.notify_one();
        Ok(Some(Submission::Repeat(ticket)))
    }

    /// A payload of an earlier boot counts as complete, even if it never got a majority that is
    /// required. An answer must not claim that it did.
    fn with_required_majority(&self, reach: Reach) -> Reach {
        let shared = self.shared();
        let ids = &lock(&shared.published).members;
        let n = ids
            .iter()
            .filter(|id| id.standing == Standing::Member)
            .count();
        match reach {
            Reach::Nodes(few) if shared.settings.require_majority && few <= n / 2 => {
                Reach::Majority
            }
            _ => reach,
        }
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
    fn a_record_is_the_first_halves_of_two_sha256_digests() {
        // The test vectors of FIPS 180 for "abc" and for no bytes.
        let halves = [
            0xba7816bf_8f01cfea_414140de_5dae2223_u128,
            0xe3b0c442_98fc1c14_9afbf4c8_996fb924,
        ];
        let (fingerprint, record) = (Fingerprint::new(b"abc", b""), halves.map(u128::to_be_bytes));
        assert_eq!(fingerprint.to_record(), record.concat());
        assert_eq!(
            Fingerprint::from_record(&record.concat()),
            Some(fingerprint)
        );
        assert_eq!(Fingerprint::from_record(&record[0]), None);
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
