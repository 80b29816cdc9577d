//! The channel that the model assumes: between two identities, no packet is lost or repeated,
//! however often the connection under it breaks.
//!
//! Packets are numbered, and kept until the peer's receipt covers them. Each new connection starts
//! with all that are kept, and the receiver skips the numbers that it has seen.

use std::collections::VecDeque;

use vcube_proto::Packet;

use crate::wire::Frame;

/// What no correct peer can send.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum LinkError {
    #[error("it skipped a packet's number")]
    Skipped,
    #[error("it sent a receipt for packets that were never sent")]
    Overcounted,
}

#[derive(Debug, Default)]
pub(crate) struct Link {
    /// The number of the first packet in `kept`.
    confirmed: u64,
    kept: VecDeque<Packet>,
    received: u64,
}

impl Link {
    /// Keeps the packet, and gives the frame that carries it.
    pub fn send(&mut self, packet: Packet) -> Frame {
        let number = self.confirmed + self.kept.len() as u64;
        self.kept.push_back(packet.clone());
        Frame::Packet(number, packet)
    }

    /// The frames with which a new connection must start.
    pub fn resend(&self) -> impl Iterator<Item = Frame> {
        let numbered = (self.confirmed..).zip(self.kept.iter().cloned());
        numbered.map(|(number, packet)| Frame::Packet(number, packet))
    }

    /// Whether the packet with this number is new.
    pub fn receive(&mut self, number: u64) -> Result<bool, LinkError> {
        if number > self.received {
            return Err(LinkError::Skipped);
        }
        let new = number == self.received;
        self.received += u64::from(new);
        Ok(new)
    }

    pub fn receipt(&self) -> Frame {
        Frame::Receipt(self.received)
    }

    /// Lets go of the packets that a receipt covers, and says whether there were any.
    pub fn confirm(&mut self, count: u64) -> Result<bool, LinkError> {
        let covered = count.saturating_sub(self.confirmed);
        if covered > self.kept.len() as u64 {
            return Err(LinkError::Overcounted);
        }
        self.kept.drain(..covered as usize);
        self.confirmed += covered;
        Ok(covered > 0)
    }

    /// How many packets have no receipt yet.
    pub fn unconfirmed(&self) -> usize {
        self.kept.len()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use vcube_proto::{BatchSeq, Identity, MessageId, ProcessId};

    use super::*;

    fn packet(k: u64) -> Packet {
        let (source, batch) = (Identity::founder(ProcessId(0)), BatchSeq(k));
        Packet::Ack(MessageId { source, batch })
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn broken_connections_lose_and_repeat_nothing(steps in prop::collection::vec(0..9, 0..200)) {
            let (mut sender, mut receiver) = (Link::default(), Link::default());
            let (mut forth, mut back) = (VecDeque::new(), VecDeque::new());
            let (mut sent, mut got) = (Vec::new(), Vec::new());
            // After the faults, the connection holds for long enough to drain.
            for step in steps.into_iter().chain([3, 6, 7].repeat(400)) {
                match step {
                    0..=2 => {
                        sent.push(packet(sent.len() as u64));
                        forth.push_back(sender.send(sent[sent.len() - 1].clone()));
                    }
                    3..=5 => if let Some(Frame::Packet(number, packet)) = forth.pop_front()
                        && receiver.receive(number).unwrap()
                    {
                        got.push(packet);
                    },
                    6 => back.push_back(receiver.receipt()),
                    7 => if let Some(Frame::Receipt(count)) = back.pop_back() {
                        sender.confirm(count).unwrap();
                    },
                    _ => (forth, back) = (sender.resend().collect(), VecDeque::new()),
                }
            }
            prop_assert_eq!(got, sent);
            prop_assert_eq!(sender.unconfirmed(), 0);
        }
    }

    #[test]
    fn impossible_numbers_are_errors() {
        let mut link = Link::default();
        link.send(packet(0));
        assert_eq!(link.receive(1), Err(LinkError::Skipped));
        assert_eq!(link.confirm(2), Err(LinkError::Overcounted));
    }
}
