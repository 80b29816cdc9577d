//! The steps of a run, as sentences that can be read and written by hand.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;

use super::healing::Envelope;
use super::{Id, Identity, Json, MessageId, Packet, Parent, Seq, Status, UserPacket};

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
    /// A user's handler gets its first input, `start`.
    Start(Identity),
    /// A timer of a user's handler fires. Its name is a JSON string.
    Timer(Identity, Json),
    /// A packet of a user's handler is lost.
    Drop(UserPacket),
    /// Such a packet is copied, so that it can arrive twice.
    Duplicate(UserPacket),
    /// A user's handler is told that a live process has crashed.
    Suspect(Identity, Id),
    /// It is told that the process has recovered.
    Trust(Identity, Id),
    /// A step in which a user's handler makes these choices.
    Choosing(Box<Action>, Vec<u32>),
    /// A process goes down and comes back as the same life, with only what is on its disk.
    Reboot(Identity),
    /// A vacant id starts for the first time, as this identity.
    Join(Identity),
    /// The operator tells a process that an id is retired.
    Retire(Identity, Id),
    /// The first process leaves the second out of its trees.
    Sideline(Identity, Identity),
    /// It takes the second in again.
    Readmit(Identity, Identity),
    /// The HAVE that the first process is about to get from the second turns out to say nothing of
    /// the third's stream.
    Omit(Identity, Identity, Identity),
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
            Self::Reboot(at) | Self::Join(at) | Self::Retire(at, _) => Some(at),
            Self::Sideline(at, _) | Self::Readmit(at, _) | Self::Omit(at, ..) => Some(at),
            Self::Round => None,
            Self::ReceiveUser(ref packet)
            | Self::Drop(ref packet)
            | Self::Duplicate(ref packet) => Some(Identity::founder(packet.to)),
            Self::Start(at) | Self::Timer(at, _) => Some(at),
            Self::Suspect(at, _) | Self::Trust(at, _) => Some(at),
            Self::Choosing(ref step, _) => step.actor(),
        }
    }

    /// The step without the choices that a user's handler makes in it.
    pub fn plain(&self) -> &Self {
        match self {
            Self::Choosing(step, _) => step,
            _ => self,
        }
    }

    /// Those choices, in order.
    pub fn choices(&self) -> &[u32] {
        match self {
            Self::Choosing(_, choices) => choices,
            _ => &[],
        }
    }

    /// Whether it is a crash, a restart, a cut, a late HAVE or another fault, which no run is bound
    /// to have.
    pub fn is_upset(&self) -> bool {
        matches!(
            self.plain(),
            Self::Crash(_)
                | Self::Restart(_)
                | Self::Cut(..)
                | Self::Tell(..)
                | Self::Withhold(..)
                | Self::Drop(_)
                | Self::Duplicate(_)
                | Self::Suspect(..)
                | Self::Reboot(_)
                | Self::Join(_)
                | Self::Retire(..)
                | Self::Sideline(..)
                | Self::Readmit(..)
                | Self::Omit(..)
        )
    }

    /// The same step, with its choices left open.
    pub(crate) fn without_choice(&self) -> Self {
        let mut action = self.plain().clone();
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
            Self::Omit(at, peer, source) => {
                write!(
                    f,
                    "{at} hears nothing from {peer} of the stream of {source}"
                )
            }
            Self::Reboot(who) => write!(f, "{who} reboots"),
            Self::Join(who) => write!(f, "{} joins as {who}", who.id),
            Self::Retire(at, id) => write!(f, "{at} retires {id}"),
            Self::Sideline(at, peer) => write!(f, "{at} sidelines {peer}"),
            Self::Readmit(at, peer) => write!(f, "{at} readmits {peer}"),
            Self::Round => write!(f, "everyone tests"),
            Self::Crash(who) => write!(f, "{who} crashes"),
            Self::Restart(who) => write!(f, "{} restarts as {who}", who.id),
            Self::ReceiveUser(it) => write!(
                f,
                "{} receives {} from {}{}",
                it.to,
                it.body,
                it.from,
                age(it)
            ),
            Self::Drop(it) | Self::Duplicate(it) => {
                let verb = if matches!(self, Self::Drop(_)) {
                    "drops"
                } else {
                    "duplicates"
                };
                write!(
                    f,
                    "the network {verb} {} from {} to {}{}",
                    it.body,
                    it.from,
                    it.to,
                    age(it)
                )
            }
            Self::Start(at) => write!(f, "{at} starts"),
            Self::Timer(at, name) => write!(f, "{at} fires its timer {name}"),
            Self::Suspect(at, about) => write!(f, "{at} wrongly suspects {about}"),
            Self::Trust(at, about) => write!(f, "{at} trusts {about} again"),
            Self::Choosing(step, choices) => {
                write!(f, "{step}, choosing {}", choices.iter().format(", "))
            }
        }
    }
}

fn age(packet: &UserPacket) -> String {
    match packet.restarts {
        0 => String::new(),
        1 => ", sent before a restart".into(),
        many => format!(", sent before {many} restarts"),
    }
}

/// A run of the unreduced model that ends badly.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counterexample {
    /// The steps, from the initial state.
    pub actions: Vec<Action>,
    /// What is wrong in the last state.
    pub reason: String,
    /// Whether no step can be removed. False only if a limit cut the shortening short.
    pub minimal: bool,
    /// If it ends with a loop, how many steps come before that. The others lead back to that state.
    pub loop_start: Option<usize>,
}
