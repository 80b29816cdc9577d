//! Whole checks, with stand-ins and audits, against the unreduced search.

use itertools::{Itertools, iproduct};

use super::{BROADCASTS, PROTOCOLS, ids, instance};
use crate::Protocol::{BestEffort, Reliable};
use crate::protocols::process::planted::Bug;
use crate::{
    Channels, Ending, Fault, Instance, Model, Options, Property, Reduction, Report, Rules, Variant,
    Verdict,
};

/// Gives the reduced report, which has to agree with the unreduced one.
fn check_both_ways(instance: &Instance, planted: Option<Bug>, properties: &[Property]) -> Report {
    let rules = Rules {
        planted,
        ..Rules::new(instance).unwrap()
    };
    let model = Model::with_rules(rules, instance.select(properties).unwrap(), None).unwrap();
    let [full, reduced] = [false, true].map(|reduction| {
        let options = Options {
            reduction,
            ..Options::default()
        };
        model.check(&options, |_| ()).unwrap()
    });
    // Runs end at a step that does not lower the rank, so what else is found may differ.
    let verdicts = |report: &Report| {
        let verdicts = report.properties.iter().map(|result| result.verdict);
        let verdicts = verdicts.filter(|_| report.runaway.is_none()).collect_vec();
        (verdicts, report.acyclic)
    };
    assert_eq!(
        verdicts(&reduced),
        verdicts(&full),
        "{instance}, {planted:?}"
    );
    if instance.fault.is_none() && planted.is_none() && full.is_complete() {
        assert_eq!(reduced.witnesses, full.witnesses, "{instance}");
    }
    reduced
}

fn dropped(report: &Report) -> Vec<Reduction> {
    let dropped = &report.audit.as_ref().unwrap().dropped;
    dropped.iter().map(|dropped| dropped.rule).collect()
}

fn repaired(protocol: crate::Protocol, n: u32, messages: u32) -> Instance {
    instance(protocol, Variant::Repaired, n, 1, messages)
}

#[test]
fn a_bug_that_a_rule_would_hide_drops_that_rule() {
    use Reduction::{IdleNews, NowOrNever, SeparateStreams};
    let from = |sources, instance| Instance {
        sources: ids(sources),
        ..instance
    };
    let rejoin = Instance {
        recoveries: 1,
        ..repaired(BestEffort, 4, 1)
    };
    // This one needs no audit, as an announcement asks the view whether it is news.
    let report = check_both_ways(&rejoin, Some(Bug::KnownAnnouncementEarlyAck), &[]);
    assert_eq!(report.verdict(), Verdict::Violated);
    let fifo = Instance {
        channels: Channels::Fifo,
        ..repaired(BestEffort, 4, 2)
    };
    let cases = [
        (
            Bug::FalseSuspicion,
            repaired(BestEffort, 2, 2),
            Reduction::All,
        ),
        (Bug::StaleIsNewOnFifo, fifo, NowOrNever),
        (Bug::Peek, repaired(BestEffort, 3, 1), IdleNews),
        (Bug::RelayNoticeOnly, repaired(Reliable, 3, 1), NowOrNever),
        (
            Bug::RelayOnReceiptIfDirect,
            repaired(Reliable, 3, 1),
            NowOrNever,
        ),
        (Bug::OwedLatest, repaired(BestEffort, 4, 1), NowOrNever),
        (Bug::StaleIsNew, repaired(BestEffort, 4, 2), NowOrNever),
        (
            Bug::SettleOnlyWhenIdle,
            from(&[4], repaired(BestEffort, 5, 1)),
            NowOrNever,
        ),
        (
            Bug::FirstStreamOnly,
            from(&[0, 2], repaired(BestEffort, 3, 1)),
            SeparateStreams,
        ),
    ];
    for (bug, instance, rule) in cases {
        let report = check_both_ways(&instance, Some(bug), &[]);
        assert_eq!(report.verdict(), Verdict::Violated, "{bug:?}");
        assert!(
            dropped(&report).contains(&rule),
            "{bug:?}: {:?}",
            report.audit
        );
    }
}

#[test]
fn a_seeded_fault_drops_the_rule_that_it_breaks() {
    let rejoin = Instance {
        recoveries: 1,
        may_crash: Some(ids(&[2])),
        ..repaired(BestEffort, 3, 3)
    };
    let relays = instance(Reliable, Variant::Paper, 3, 1, 1);
    let cases = [
        (
            Fault::AnyIncarnation,
            rejoin,
            &[][..],
            Reduction::EarlierLives,
        ),
        (
            Fault::NoResend,
            repaired(BestEffort, 4, 1),
            &[],
            Reduction::NowOrNever,
        ),
        (
            Fault::OffByOne,
            relays,
            &[Property::Lemma1],
            Reduction::ForegoneDeliveries,
        ),
    ];
    for (fault, mut instance, properties, rule) in cases {
        instance.fault = Some(fault);
        let report = check_both_ways(&instance, None, properties);
        assert!(dropped(&report).contains(&rule), "{instance}");
    }
}

#[test]
fn stand_ins_give_the_verdicts_and_witnesses_of_the_instance() {
    let variants = [Variant::Paper, Variant::Repaired];
    let shapes = [(3, &[0, 2][..], 1), (2, &[0, 1], 2), (4, &[0], 2)];
    for (protocol, variant, &channels, (n, sources, messages)) in
        iproduct!(PROTOCOLS, variants, Channels::ALL, shapes)
    {
        let instance = Instance {
            channels,
            sources: ids(sources),
            ..instance(protocol, variant, n, 1, messages)
        };
        let all = Property::ALL.iter().copied();
        let all = all.filter(|p| p.applies_to(&instance)).collect_vec();
        assert_eq!(
            dropped(&check_both_ways(&instance, None, &all)),
            [],
            "{instance}"
        );
    }
}

#[test]
fn a_violation_that_needs_reordering_does_not_count_on_fifo_channels() {
    let mut hasty = instance(BestEffort, Variant::Repaired, 2, 0, 2);
    hasty.fault = Some(Fault::NoWait);
    let verdict = |instance: &_| check_both_ways(instance, None, &[Property::FifoOrder]).verdict();
    assert_eq!(verdict(&hasty), Verdict::Violated);
    hasty.channels = Channels::Fifo;
    assert_eq!(verdict(&hasty), Verdict::Holds);
}

#[test]
fn pruning_keeps_the_verdicts_on_deliveries() {
    let faults = [None, Some(Fault::NoRelay), Some(Fault::RelayAcksAtOnce)];
    let properties = [
        Property::Agreement,
        Property::UniformAgreement,
        Property::Validity,
    ];
    for (fault, (n, crashes), property) in iproduct!(faults, [(3, 2), (4, 2)], properties) {
        let instance = Instance {
            fault,
            ..instance(Reliable, Variant::Paper, n, crashes, 1)
        };
        let dropped = dropped(&check_both_ways(&instance, None, &[property]));
        assert!(dropped.is_empty() || fault == Some(Fault::NoRelay));
    }
}

#[test]
fn copies_of_a_message_from_different_runs_are_not_compared() {
    let instance = Instance {
        recoveries: 1,
        may_crash: Some(ids(&[0, 2])),
        ..instance(Reliable, Variant::Repaired, 4, 2, 3)
    };
    let report = crate::check(&instance, &Options::default(), |_| ()).unwrap();
    assert_eq!(
        (report.verdict(), dropped(&report)),
        (Verdict::Holds, vec![])
    );
}

#[test]
fn the_audit_of_a_small_instance_is_complete() {
    for (protocol, (n, crashes, recoveries, messages)) in
        iproduct!(BROADCASTS, [(4, 2, 0, 2), (6, 1, 0, 1), (3, 1, 1, 2)])
    {
        let instance = Instance {
            recoveries,
            ..instance(protocol, Variant::Repaired, n, crashes, messages)
        };
        let report = crate::check(&instance, &Options::default(), |_| ()).unwrap();
        let audit = report.audit.unwrap();
        assert!(
            audit.complete && audit.dropped.is_empty(),
            "{instance}: {audit:?}"
        );
    }
}

/// The reduced search takes such a DATA before a second message can overtake it.
#[test]
fn a_packet_that_is_spent_only_for_a_while_drops_that_rule() {
    let mut instance = repaired(BestEffort, 2, 2);
    (instance.crashes, instance.cuts) = (0, 1);
    let report = check_both_ways(&instance, Some(Bug::OldDataStops), &[]);
    assert_eq!(report.verdict(), Verdict::Violated);
    assert_eq!(dropped(&report), [Reduction::SpentPackets]);
}

fn planted(bug: Bug, instance: &Instance, options: &Options) -> Report {
    let mut rules = Rules::new(instance).unwrap();
    rules.planted = Some(bug);
    let model = Model::with_rules(rules, instance.default_properties(), None).unwrap();
    model.check(options, |_| ()).unwrap()
}

#[test]
fn a_bug_that_needs_every_crash_is_found_though_the_audit_only_samples() {
    let mut options = Options::default();
    (options.fail_fast, options.threads) = (true, 1.try_into().ok());
    let mut was_hidden = false;
    for (n, crashes) in [(8, 3), (7, 4)] {
        let instance = instance(Reliable, Variant::Repaired, n, crashes, 1);
        let report = planted(Bug::NoRelayAfter(crashes as usize), &instance, &options);
        let agreement = report.property(Property::Agreement).unwrap();
        assert_eq!(agreement.verdict, Verdict::Violated, "{instance}");
        assert!((report.properties.iter()).all(|it| it.verdict != Verdict::Holds));
        was_hidden |= report.audit.unwrap().hid && report.ending == Ending::UnsoundReduction;
    }
    assert!(was_hidden);
}

#[test]
fn a_caller_that_needs_the_reductions_is_told_at_once_of_a_broken_one() {
    let options = Options {
        needs_reductions: true,
        ..Options::default()
    };
    let report = planted(Bug::OwedLatest, &repaired(BestEffort, 4, 1), &options);
    assert_eq!(report.ending, Ending::UnsoundReduction);
    assert_eq!(dropped(&report), [Reduction::NowOrNever]);
    assert_ne!(report.verdict(), Verdict::Holds);
}
