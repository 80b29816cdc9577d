//! The model's names, in the core's types.

pub mod healing;

use std::sync::Arc;

use vcube_model as model;
use vcube_proto as proto;

use crate::error::{Compared, accepted};

pub fn id(id: model::Id) -> proto::ProcessId {
    proto::ProcessId(id.0)
}

pub fn identity(who: model::Identity) -> proto::Identity {
    proto::Identity::new(id(who.id), proto::Incarnation(who.incarnation.0))
}

pub fn message_id(message: model::MessageId) -> proto::MessageId {
    let (source, batch) = (identity(message.source), proto::BatchSeq(message.seq.0));
    proto::MessageId { source, batch }
}

/// A message with one payload, its own name. An announcement has none.
pub fn contents(message: model::MessageId, roster: proto::Roster) -> Arc<proto::Message> {
    let payloads = (message.seq != model::Seq::ANNOUNCEMENT).then(|| message.to_string().into());
    let (id, first) = (message_id(message), proto::Seq(message.seq.0.max(1)));
    proto::Message::new(id, first, roster, Vec::from_iter(payloads)).into()
}

pub fn roster(roster: &model::Roster) -> proto::Roster {
    roster.restarted().map(identity).collect()
}

pub fn notice((id, status): (model::Id, model::Status)) -> proto::Notice {
    let incarnation = status.incarnation();
    let (process, crashed) = (
        identity(model::Identity { id, incarnation }),
        !status.is_up(),
    );
    proto::Notice { process, crashed }
}

/// A list rather than the core's view, which would put the code under test on both sides.
pub fn notices(view: &model::View) -> Vec<proto::Notice> {
    view.changed().map(notice).collect()
}

/// The latest incarnation of each id in `view`.
pub fn roster_of(view: &model::View) -> proto::Roster {
    view.changed().map(|entry| notice(entry).process).collect()
}

/// That of the founders. The core grows its own as it meets the others.
pub fn topology(instance: &model::Instance) -> Compared<proto::Topology> {
    accepted(proto::Topology::new(instance.founders()))
}

/// The model has no send order, so the cores take turns and both orders are checked.
pub fn send_order(id: model::Id) -> proto::SendOrder {
    match id.0 % 2 {
        0 => proto::SendOrder::LargestFirst,
        _ => proto::SendOrder::Ascending,
    }
}

pub fn healer_config(instance: &model::Instance, id: model::Id) -> proto::healing::Config {
    let mut config = proto::healing::Config::default();
    if instance.protocol == model::Protocol::BestEffort {
        config.broadcast.guarantee = proto::Guarantee::BestEffort;
    }
    if instance.on_gap == model::OnGap::Skip {
        config.on_gap = proto::healing::OnGap::Skip;
    }
    config.retain_messages = instance.retain.map_or(usize::MAX, |most| most as usize);
    config.max_fetch_messages = model::healing::ROOM as usize;
    config.durable = instance.is_durable(id);
    // More than will ever start, as in a node.
    config.max_ids = if instance.joins > 0 {
        2 * instance.n
    } else {
        0
    };
    config
}
