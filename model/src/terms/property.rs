//! What is claimed of a protocol, and what shows that a pass means something.

use crate::terms::{Instance, OnGap, Protocol, named};

named! {
    /// A claim about every run. [`Property::claim`] states each.
    Property as "property" {
        /// The paper's Lemma 1: the tree reaches everyone.
        Lemma1 = "lemma1",
        /// Messages are not invented.
        NoCreation = "no-creation",
        /// A live source's messages are delivered.
        Validity = "validity",
        /// Messages are delivered at most once.
        NoDuplication = "no-duplication",
        /// Messages are delivered in order.
        FifoOrder = "fifo-order",
        /// A live source's broadcast ends.
        Completion = "completion",
        /// Bookkeeping is released.
        NoLeak = "no-leak",
        /// Live processes deliver the same messages.
        Agreement = "agreement",
        /// Crashed processes' deliveries count towards agreement too.
        UniformAgreement = "uniform-agreement",
        /// A rejoined process gets what starts after its join.
        RejoinDelivery = "rejoin-delivery",
        /// A rejoined process sees no gap and no duplicate.
        RejoinOrder = "rejoin-order",
        /// A rejoined source is heard.
        RejoinBroadcast = "rejoin-broadcast",
        /// A join ends.
        JoinCompletion = "join-completion",
        /// The detector finds every crash.
        Completeness = "completeness",
        /// The detector blames nobody falsely.
        Accuracy = "accuracy",
        /// The detector is logarithmically quick.
        Latency = "latency",
        /// The detector is cheap.
        TestCount = "test-count",
        /// Connected processes end up with the same messages.
        Convergence = "convergence",
        /// A message's reach is never overstated.
        HonestReach = "honest-reach",
        /// A network fault alone stops no process.
        NoEviction = "no-eviction",
        /// Only the limit on retention loses a message.
        NoLoss = "no-loss",
        /// What everyone has is let go of.
        Trimming = "trimming",
        /// A user's handler reports no violation of its own.
        Assertion = "assertion",
        /// Messages are delivered after their causes.
        CausalOrder = "causal-order",
        /// Everyone delivers in the same order.
        TotalOrder = "total-order",
        /// A message that is counted in a reach survives any reboots.
        Durability = "durability",
        /// A source with a disk never evicts the only copy of a message.
        LastCopy = "last-copy",
    }
}

impl Property {
    /// The claim, as it applies to `instance`, in one sentence.
    pub fn claim(self, instance: &Instance) -> &'static str {
        let restarts = instance.recoveries > 0 && instance.handler.is_none();
        match self {
            Self::Lemma1 if restarts => "at rest, a live source has reached all who never crashed",
            Self::Validity if restarts => {
                "at rest, all who never crashed have a live source's messages"
            }
            Self::Agreement if restarts => {
                "at rest, all who never crashed have what a live one delivered"
            }
            Self::UniformAgreement if restarts => {
                "at rest, all who never crashed have what anyone delivered"
            }
            Self::Completion if instance.is_timed() => {
                "at rest, every live node has answered each `broadcast`"
            }
            Self::Assertion if instance.is_timed() => "no value vanishes from a later `read`",
            Self::Completion if instance.handler.is_some() => {
                "at rest, no live process is `waiting`"
            }
            Self::Lemma1 => "at rest, a live source's messages have reached every live process",
            Self::NoCreation => "nothing is delivered before its source broadcast it",
            Self::Validity => "at rest, every live process has delivered a live source's messages",
            Self::NoDuplication => "no process delivers a message twice",
            Self::FifoOrder => "a source's messages are delivered in order, with no gap",
            Self::Completion => "at rest, no live source waits for an ACK",
            Self::NoLeak => "at rest, no live process holds a pending entry",
            Self::Agreement => "at rest, all live processes have delivered the same messages",
            Self::UniformAgreement => "at rest, live processes have all that anyone delivered",
            Self::RejoinDelivery => "at rest, a rejoined process has what started after its join",
            Self::RejoinOrder => "from a rejoined process's first delivery, no gap or duplicate",
            Self::RejoinBroadcast => "at rest, a live rejoined source's messages are delivered",
            Self::JoinCompletion => "at rest, every live newcomer has joined",
            Self::Convergence => {
                "at rest, connected processes have the same messages or said why not"
            }
            Self::HonestReach => "a message's reach counts only processes that delivered it",
            Self::NoEviction => "a process stops only over a lost message, and another goes on",
            Self::NoLoss => "with no limit on retention, nobody gives up on a message",
            Self::Trimming if instance.joins + instance.retirements > 0 => {
                "at rest, with every member up and in touch, none retains anything"
            }
            Self::Trimming => "at rest, with everyone up and in touch, nothing is retained",
            Self::Durability => "a message that is counted in a reach survives any reboots",
            Self::LastCopy => "a source with a disk evicts only what another process has had",
            Self::Assertion => "no answer has a `violation`",
            Self::CausalOrder => "a message is delivered after all that its source had before it",
            Self::TotalOrder => "at rest, no two live processes delivered in different orders",
            Self::Completeness => "once views stop changing, they are all right",
            Self::Accuracy => "no running process is ever suspected",
            Self::Latency => "ceil(log2 n) rounds after the last event, every view is right",
            Self::TestCount => "once views are right, a round has at most n*ceil(log2 n) tests",
        }
    }

    /// Whether the claim can be judged on `instance`.
    pub fn applies_to(self, instance: &Instance) -> bool {
        let detector = instance.protocol == Protocol::Detector;
        match self {
            // These read our own packets and bookkeeping.
            Self::Lemma1 | Self::NoLeak if instance.handler.is_some() => false,
            // A `read` is a set.
            Self::NoDuplication | Self::FifoOrder | Self::CausalOrder | Self::TotalOrder
                if instance.is_timed() =>
            {
                false
            }
            Self::Assertion | Self::CausalOrder | Self::TotalOrder => instance.handler.is_some(),
            Self::Convergence | Self::HonestReach | Self::NoEviction | Self::Trimming => {
                instance.heals()
            }
            Self::NoLoss => instance.heals() && instance.retain.is_none(),
            Self::Durability => instance.reboots > 0,
            Self::LastCopy => instance.reboots > 0 && instance.retain.is_some(),
            Self::Lemma1
            | Self::Validity
            | Self::Agreement
            | Self::UniformAgreement
            | Self::RejoinDelivery
            | Self::RejoinOrder
            | Self::RejoinBroadcast
                if instance.heals() =>
            {
                false
            }
            Self::Lemma1 | Self::NoCreation => !detector,
            Self::Validity
            | Self::NoDuplication
            | Self::FifoOrder
            | Self::Completion
            | Self::NoLeak
            | Self::Agreement
            | Self::UniformAgreement => instance.is_broadcast(),
            Self::RejoinDelivery
            | Self::RejoinOrder
            | Self::RejoinBroadcast
            | Self::JoinCompletion => {
                instance.is_broadcast() && instance.has_newcomers() && instance.handler.is_none()
            }
            Self::Completeness | Self::Accuracy | Self::Latency | Self::TestCount => detector,
        }
    }

    /// Whether it is judged once nothing more has to happen, rather than at each step.
    pub(crate) fn is_goal(self) -> bool {
        use Property::*;
        match self {
            Lemma1 | Validity | Completion | NoLeak | Agreement | UniformAgreement
            | RejoinDelivery | RejoinBroadcast | JoinCompletion | Convergence | Trimming
            | Completeness | TotalOrder => true,
            NoCreation | NoDuplication | FifoOrder | RejoinOrder | HonestReach | NoEviction
            | NoLoss | Accuracy | Latency | TestCount | Assertion | CausalOrder | Durability
            | LastCopy => false,
        }
    }

    /// Whether the protocol promises it. The others are checked only on request.
    pub(crate) fn is_claimed_for(self, protocol: Protocol) -> bool {
        match self {
            Self::Agreement => protocol == Protocol::Reliable,
            Self::UniformAgreement | Self::Assertion | Self::CausalOrder | Self::TotalOrder => {
                false
            }
            _ => true,
        }
    }

    /// The property's bit in a set of properties.
    pub(crate) fn bit(self) -> u32 {
        1 << self as u32
    }
}

named! {
    /// Something hard that happens in at least one run, which shows that a pass is not vacuous.
    Witness as "witness" {
        /// A run came to rest, where liveness is judged.
        Rest = "rest",
        /// A crash made a process send a message again.
        Resend = "resend",
        /// A process got a message that it already had.
        Duplicate = "duplicate",
        /// A process took over the message of a crashed source.
        Relay = "relay",
        /// A restarted process delivered another's message.
        Rejoin = "rejoin",
        /// A tester learned of a crash or a restart at second hand.
        Gossip = "gossip",
        /// A session started with a life that had been lost.
        Reopen = "reopen",
        /// A process got a message by catch-up.
        CatchUp = "catch-up",
        /// A TREE had to wait for earlier messages.
        Ahead = "ahead",
        /// A process let go of a message because everyone had it.
        Trim = "trim",
        /// A run came to rest with two processes connected only through others.
        Detour = "detour",
        /// A process gave up on a message.
        Gap = "gap",
        /// A process stopped.
        Stop = "stop",
        /// A process rebooted with a message that a running process still lacked.
        Reboot = "reboot",
        /// A source with a disk kept a message past its limit, as nobody else was known to have it.
        Overdraft = "overdraft",
        /// An id that had been vacant delivered another's message.
        Join = "join",
        /// A process let go of a message that a retired id never had.
        Retire = "retire",
        /// A tree left out a peer that was sidelined.
        Bypass = "bypass",
        /// A HAVE left out a stream.
        Brief = "brief",
    }
}

impl Witness {
    /// Whether the protocol has such an event at all.
    pub fn applies_to(self, instance: &Instance) -> bool {
        let detector = instance.protocol == Protocol::Detector;
        match self {
            Self::Rest => true,
            _ if instance.handler.is_some() => self == Self::Resend && !instance.is_timed(),
            Self::Resend | Self::Duplicate => !detector,
            Self::Relay => instance.protocol == Protocol::Reliable,
            Self::Rejoin => !detector && instance.has_newcomers(),
            Self::Gossip => detector,
            Self::Reopen | Self::CatchUp | Self::Ahead | Self::Trim => instance.heals(),
            Self::Detour => instance.severed > 0,
            Self::Gap => instance.retain.is_some(),
            Self::Stop => instance.retain.is_some() && instance.on_gap == OnGap::Stop,
            Self::Reboot => instance.reboots > 0,
            Self::Overdraft => Property::LastCopy.applies_to(instance),
            Self::Join => instance.joins > 0,
            Self::Retire => instance.retirements > 0,
            Self::Bypass => instance.sidelines > 0,
            Self::Brief => instance.brief_haves,
        }
    }

    /// The witness's bit in a set of witnesses.
    pub(crate) fn bit(self) -> u32 {
        1 << self as u32
    }
}

/// A property that is false in some state, and why.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violation {
    /// The property.
    pub property: Property,
    /// What is wrong, as a sentence that names the processes and messages at fault.
    pub reason: String,
}
