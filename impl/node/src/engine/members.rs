//! Who the members are: what the cluster file tells the machine, and what the machine's answer
//! means for dials, old peers, the status and the events.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use tracing::info;
use vcube_proto::node::{DialFailure, Greeting, PeerState, Stage};
use vcube_proto::{Identity, ProcessId};

use super::Engine;
use crate::queues::lock;
use crate::wire::Version;
use crate::{Event, Member, Standing};

/// What the application has been told of the members.
#[derive(Default)]
pub(super) struct Told {
    /// By id.
    standings: Vec<Standing>,
    is_current: bool,
}

impl Engine {
    pub(super) fn list_members(&mut self) {
        let listing = &self.host.config.listing;
        (self.machine).handle_members(listing.addresses.len() as u32, &listing.retired);
    }

    pub(super) fn take_reloaded_file(&mut self) {
        let reloaded = lock(&self.host.queues.shared.reloaded).take();
        if let Some(listing) = reloaded {
            self.host.config.listing = listing;
            self.list_members();
        }
    }

    pub(super) fn dial(&mut self, peer: ProcessId, greeting: Box<Greeting>) {
        let Some(address) = self.host.config.listing.addresses.get(peer.index()) else {
            self.log.unlisted(peer);
            return self.machine.handle_dial_failed(peer, DialFailure::Other);
        };
        let (network, target) = (Arc::downgrade(&self.host.network), (peer, address.clone()));
        (self.tasks).spawn(self.transport.clone().dial(network, target, greeting));
    }

    pub(super) fn publish_members(&mut self) {
        let Some(peers) = self.machine.poll_peers() else {
            return;
        };
        // No frame names an id that is only listed.
        let mut added = peers
            .iter()
            .skip(self.host.config.listing.founders as usize);
        let has_grown = added.any(|peer| peer.standing != Standing::Vacant);
        self.transport.has_grown.store(has_grown, Relaxed);
        self.told.is_current = false;
        let members = &mut lock(&self.host.queues.shared.published).members;
        let member = |peer: PeerState| {
            let id = peer.process.id;
            let known = members.get(id.index()).map(|known| known.identity);
            Member {
                // The number that marks a retired id is no life of it.
                identity: match peer.process.is_retired() {
                    true => known.unwrap_or(Identity::founder(id)),
                    false => peer.process,
                },
                down: !peer.up,
                connected: peer.connected,
                standing: peer.standing,
                behind: peer.behind,
            }
        };
        *members = peers.into_iter().map(member).collect();
    }

    /// It must come before a turn's frames leave, as any of them may name a new id. The next
    /// handshake with such a peer fails, and logs why.
    pub(super) fn drop_outdated_peers(&mut self) {
        if self.transport.has_grown.load(Relaxed) {
            let outdated = (self.connections).extract_if(.., |_, c| c.version == Version::Two);
            for (id, connection) in outdated {
                self.machine.handle_closed(connection.peer, id);
            }
        }
    }

    /// A machine that does not run yet may still be replaced, and the next would say it all again.
    pub(super) fn tell_of_members(&mut self) {
        if self.told.is_current || self.machine.stage() != Stage::Running {
            return;
        }
        let members = lock(&self.host.queues.shared.published).members.clone();
        let founders = self.host.config.listing.founders as usize;
        for (id, member) in members.iter().enumerate() {
            let at_first = match id < founders {
                true => Standing::Member,
                false => Standing::Vacant,
            };
            if member.standing == *self.told.standings.get(id).unwrap_or(&at_first) {
                continue;
            }
            if member.standing == Standing::Retired {
                info!("node {id} is retired");
                self.emit(Event::MemberRetired(member.identity));
            } else if member.standing == Standing::Member {
                info!("node {id} is an added member");
                self.emit(Event::MemberAdded(member.identity));
            }
        }
        self.told = Told {
            standings: members.iter().map(|member| member.standing).collect(),
            is_current: true,
        };
    }
}
