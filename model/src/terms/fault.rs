//! Deliberate bugs. Each shows that some property, or the acyclicity check, can fail.

use crate::terms::{Instance, InstanceError, OnGap, Protocol, Variant, named};

named! {
    /// A deliberate bug in the handlers.
    Fault as "fault" {
        /// Every copy of a message is delivered.
        NoDuplicateTest = "no-duplicate-test",
        /// Nothing is sent again when a child crashes.
        NoResend = "no-resend",
        /// Nobody relays the message of a crashed source.
        NoRelay = "no-relay",
        /// A TREE is acknowledged on receipt, before the subtree has it.
        EarlyAck = "early-ack",
        /// A process that relays acknowledges at once: the tempting cure for the paper's leak.
        RelayAcksAtOnce = "relay-acks-at-once",
        /// A leaf does not acknowledge.
        SilentLeaf = "silent-leaf",
        /// A source starts its next message while it still waits for ACKs.
        NoWait = "no-wait",
        /// A receiver hands the application the sequence number after the real one.
        OffByOne = "off-by-one",
        /// A TREE is also sent back to its sender, for ever.
        Echo = "echo",
        /// Messages carry no roster: each process forwards to whoever it believes to be up.
        NoRoster = "no-roster",
        /// A newcomer counts as joined without waiting for its announcement's ACKs.
        EarlyJoin = "early-join",
        /// All incarnations of a source share one stream.
        SharedStream = "shared-stream",
        /// News of a restart makes a process drop the old incarnation's stream.
        ForgetOldStream = "forget-old-stream",
        /// A process accepts packets addressed to its earlier incarnations.
        AnyIncarnation = "any-incarnation",
        /// A newcomer starts out knowing nothing of earlier restarts.
        BlankView = "blank-view",
        /// A tester copies nothing from the process it tests.
        NoGossip = "no-gossip",
        /// Everyone tests everyone.
        TestEveryone = "test-everyone",
        /// A failed test counts against the tested process's whole cluster.
        BlameCluster = "blame-cluster",
        /// The tree alone meets a wrong suspicion: nothing is fetched, and no TREE waits for a gap.
        NoCatchUp = "no-catch-up",
        /// Positions are compared only with the first reachable member of each cluster.
        NeighborsOnly = "neighbors-only",
        /// A peer that is lost counts as having every message so far.
        CountLost = "count-lost",
        /// Nothing is let go of before the limit.
        NoTrim = "no-trim",
        /// What an earlier life said that it had still counts after its restart.
        TrustOldLife = "trust-old-life",
        /// A newcomer does not fetch the older messages that others still lack.
        NoBacklog = "no-backlog",
        /// A process gives up on a message at the first refusal.
        AskOne = "ask-one",
        /// Of two processes that meet again, the one with the higher id stops.
        Fence = "fence",
        /// A process that gives up on a message stops at once, without leave of a peer that stays.
        NoDismissal = "no-dismissal",
        /// A process acknowledges a message that it has yet to sync.
        AckBeforeSync = "ack-before-sync",
        /// A source sends a message that it has yet to sync.
        SendBeforeSync = "send-before-sync",
        /// A source with a disk keeps to its limit even if nobody else has the message.
        EvictLastCopy = "evict-last-copy",
        /// An id that joins is credited with what the id before it has.
        CreditNewId = "credit-new-id",
        /// A retired id still counts for trimming.
        CountRetired = "count-retired",
        /// A sidelined peer is not compared with, as if it were lost.
        IgnoreSidelined = "ignore-sidelined",
        /// A newcomer takes its baseline from a HAVE that leaves out streams.
        BriefBaseline = "brief-baseline",
    }
}

impl Fault {
    /// Refuses an instance whose handlers do not have this bug, as it would pass unaffected.
    pub(crate) fn validate(self, instance: &Instance) -> Result<(), InstanceError> {
        let detector = instance.protocol == Protocol::Detector;
        let reliable = instance.protocol == Protocol::Reliable;
        let heals = instance.heals();
        let budget = instance.healing_budget().unwrap_or_default();
        let without_healing = format!("an instance without {budget}");
        let (applies, needs) = match self {
            Self::NoCatchUp
            | Self::NeighborsOnly
            | Self::CountLost
            | Self::NoTrim
            | Self::Fence => (heals, "cuts"),
            Self::TrustOldLife | Self::NoBacklog => {
                (heals && instance.has_newcomers(), "cuts and recoveries")
            }
            Self::AskOne => (instance.retain.is_some(), "cuts and `retain`"),
            Self::NoDismissal => (
                instance.retain.is_some() && instance.on_gap == OnGap::Stop,
                "cuts, `retain` and `on-gap` stop",
            ),
            Self::AckBeforeSync | Self::SendBeforeSync => (instance.reboots > 0, "reboots"),
            Self::EvictLastCopy => (
                instance.reboots > 0 && instance.retain.is_some(),
                "reboots and `retain`",
            ),
            Self::CreditNewId => (instance.joins > 0, "joins"),
            Self::CountRetired => (instance.retirements > 0, "retirements"),
            Self::IgnoreSidelined => (instance.sidelines > 0, "sidelines"),
            Self::BriefBaseline => (
                instance.brief_haves && instance.has_newcomers(),
                "brief HAVEs, and recoveries or joins",
            ),
            _ if heals => (false, &*without_healing),
            Self::NoResend | Self::OffByOne | Self::Echo => (!detector, "the tree or a broadcast"),
            Self::NoDuplicateTest | Self::EarlyAck | Self::SilentLeaf | Self::NoWait => {
                (instance.is_broadcast(), "a broadcast")
            }
            Self::NoRelay => (reliable, "reliable broadcast"),
            Self::RelayAcksAtOnce => (
                reliable && instance.variant == Variant::Paper,
                "the `paper` reliable broadcast",
            ),
            Self::NoRoster
            | Self::EarlyJoin
            | Self::SharedStream
            | Self::ForgetOldStream
            | Self::AnyIncarnation
            | Self::BlankView => (
                instance.is_broadcast() && instance.recoveries > 0,
                "a broadcast with recoveries",
            ),
            Self::NoGossip | Self::TestEveryone | Self::BlameCluster => (detector, "the detector"),
        };
        InstanceError::unless(applies, || format!("fault `{self}` needs {needs}"))
    }
}
