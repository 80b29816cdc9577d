//! Holds a durable machine's outputs back until the writes before them have been synced.
//!
//! So a step that a reboot undoes has had no effect, which is what the model assumes. Tests and
//! receipts vouch for nothing that outlives their session, so a slow disk does not delay them.

use std::collections::{BTreeSet, VecDeque};

use super::{ConnectionId, Frame, Output};

/// Outputs in order, each with the number of the write that it waits for.
type Lane = VecDeque<(u64, Output)>;

#[derive(Default)]
pub(super) struct Gate {
    written: u64,
    /// The last write with the node's part, which is all that a handshake depends on.
    node_written: u64,
    synced: u64,
    handshakes: Lane,
    rest: Lane,
    /// The connections whose handshake is through. Each ends with a receipt.
    open: BTreeSet<ConnectionId>,
}

impl Gate {
    /// Numbers a write, and gives at once what need not wait.
    pub fn admit(&mut self, mut output: Output) -> Option<Output> {
        let (lane, write) = match &mut output {
            Output::Write(write) => {
                self.written += 1;
                write.number = self.written;
                if write.node.is_some() {
                    self.node_written = self.written;
                }
                return Some(output);
            }
            Output::Record(_) => return Some(output),
            Output::Send(on, Frame::Test | Frame::Receipt(_)) if self.open.contains(on) => {
                return Some(output);
            }
            Output::Dial(..)
            | Output::Send(_, Frame::Greeting(_) | Frame::Test | Frame::Receipt(_)) => {
                (&mut self.handshakes, self.node_written)
            }
            _ => (&mut self.rest, self.written),
        };
        lane.push_back((write, output));
        None
    }

    pub fn note_synced(&mut self, number: u64) {
        self.synced = self.synced.max(number.min(self.written));
    }

    /// The next output that need wait no longer.
    pub fn release(&mut self) -> Option<Output> {
        let synced = self.synced;
        let pop = |lane: &mut Lane| lane.pop_front_if(|(write, _)| *write <= synced);
        let (_, output) = pop(&mut self.handshakes).or_else(|| pop(&mut self.rest))?;
        match output {
            Output::Send(on, Frame::Receipt(_)) => self.open.insert(on),
            Output::Close(on) => self.open.remove(&on),
            _ => false,
        };
        Some(output)
    }

    /// Drops what waits, for good. Gives the connections that can still be told so.
    pub fn abandon(&mut self) -> BTreeSet<ConnectionId> {
        std::mem::take(self).open
    }
}
