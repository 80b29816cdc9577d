//! The steps of a run, as sentences that can be read and written by hand.

use std::fmt::{self, Display, Formatter};

use super::healing::Envelope;
use super::{Id, Identity, MessageId, Packet, Parent, Seq, Status, UserPacket};

/// One step of the unreduced model. It prints as a sentence.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Action {
    /// A source starts a message, or a newcomer its announcement.
    Broadcast(MessageId),
    /// A packet arrives.
    Receive {
        /// The packet.
        packet: Packet,
        /// Who gets it: the addressee, or a later incarnation of it.
        at: Identity,
        /// Which entry an ACK clears. Set only if several match.
        clears: Option<Parent>,
    },
    /// The detector tells a process of one crash or restart.
    Notice {
        /// Who is told.
        at: Identity,
        /// Of whom.
        about: Id,
        /// The news.
        status: Status,
    },
    /// In the detector's model, every live process runs its tests once.
    Round,
    /// A process crashes.
    Crash(Identity),
    /// A crashed process starts again, as this identity.
    Restart(Identity),
    /// A packet of a user's handler arrives.
    ReceiveUser(UserPacket),
    /// With cuts, a packet other than a TREE or an ACK arrives.
    ReceiveHealing(Box<Envelope>),
    /// The first process hears where the second stands in each stream.
    Compare(Identity, Identity),
    /// The first process notices that its session with the second has broken.
    Lose(Identity, Identity),
    /// The first process starts its end of a new session with the second.
    Open(Identity, Identity),
    /// A session between two live processes breaks, and the first is the first to notice.
    Cut(Identity, Identity),
    /// The first process sends the second a HAVE that other steps may overtake.
    Tell(Identity, Identity),
    /// The HAVE that the first process is about to get from the second turns out not to offer a
    /// message. A sender holds back the offer of one whose tree may still be under way.
    Withhold(Identity, Identity, MessageId),
}

impl Action {
    /// Who takes the step. A round is everyone's.
    pub fn actor(&self) -> Option<Identity> {
        match *self {
            Self::Broadcast(message) => Some(message.source),
            Self::Receive { at, .. } | Self::Notice { at, .. } => Some(at),
            Self::Crash(who) | Self::Restart(who) => Some(who),
            Self::ReceiveHealing(ref envelope) => Some(envelope.to),
            Self::Compare(at, _) | Self::Tell(at, _) | Self::Withhold(at, ..) => Some(at),
            Self::Lose(at, _) | Self::Open(at, _) | Self::Cut(at, _) => Some(at),
            Self::Round => None,
            Self::ReceiveUser(ref packet) => Some(Identity::founder(packet.to)),
        }
    }

    /// Whether it is a crash, a restart, a cut or a late HAVE, which no run is bound to have.
    pub fn is_upset(&self) -> bool {
        matches!(
            self,
            Self::Crash(_) | Self::Restart(_) | Self::Cut(..) | Self::Tell(..) | Self::Withhold(..)
        )
    }

    /// The same step, with the choice of entry left open.
    pub(crate) fn without_choice(&self) -> Self {
        let mut action = self.clone();
        if let Self::Receive { clears, .. } = &mut action {
            *clears = None;
        }
        action
    }
}

impl Display for Action {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Broadcast(m) if m.seq == Seq::ANNOUNCEMENT => {
                write!(f, "{} announces itself", m.source)
            }
            Self::Broadcast(m) => write!(f, "{} broadcasts {m}", m.source),
            Self::Receive { packet, at, clears } => {
                write!(f, "{at} receives {} from {}", packet.body, packet.from)?;
                if packet.to != *at {
                    write!(f, ", meant for {}", packet.to)?;
                }
                match clears {
                    None => Ok(()),
                    Some(Parent::Root) => write!(f, ", clearing its own entry"),
                    Some(Parent::Process(j)) => write!(f, ", clearing the entry for {j}"),
                }
            }
            Self::Notice { at, about, status } => {
                let (id, incarnation) = (*about, status.incarnation());
                let news = if status.is_up() { "started" } else { "crashed" };
                write!(
                    f,
                    "{at} learns that {} {news}",
                    Identity { id, incarnation }
                )
            }
            Self::ReceiveHealing(envelope) => {
                let Envelope { to, from, packet } = &**envelope;
                write!(f, "{to} receives {packet} from {from}")
            }
            Self::Compare(at, peer) => write!(f, "{at} compares positions with {peer}"),
            Self::Lose(at, peer) => write!(f, "{at} loses {peer}"),
            Self::Open(at, peer) => write!(f, "{at} opens a session with {peer}"),
            Self::Cut(at, peer) => write!(f, "{at} is cut off from {peer}"),
            Self::Tell(at, peer) => write!(f, "{at} tells {peer} where it stands"),
            Self::Withhold(at, peer, m) => write!(f, "{at} is not offered {m} by {peer}"),
            Self::Round => write!(f, "everyone tests"),
            Self::Crash(who) => write!(f, "{who} crashes"),
            Self::Restart(who) => write!(f, "{} restarts as {who}", who.id),
            Self::ReceiveUser(UserPacket { to, from, body }) => {
                write!(f, "{to} receives {body} from {from}")
            }
        }
    }
}
