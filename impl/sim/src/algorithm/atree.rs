//! ATREE: the production core, and the translation of its actions.

use vcube_proto::{
    Action, BatchSeq, Broadcaster, Config, Envelope, Error, Guarantee, Identity, Incarnation,
    Message, MessageId, Notice, ProcessId, Roster, SendOrder, Seq,
};

use super::{Algorithm, Effects, Event, Kind, Packet};
use crate::ledger::Rule;
use crate::{Params, Protocol};

impl Packet for Envelope {
    fn kind(&self) -> Kind {
        match self.packet {
            vcube_proto::Packet::Tree(_) => Kind::Tree,
            vcube_proto::Packet::Ack(_) => Kind::Ack,
        }
    }
}

pub(crate) struct Atree {
    core: Broadcaster,
    /// The sources whose streams the core has said start here.
    started: Vec<Identity>,
}

fn config(params: &Params) -> Config {
    let mut config = Config::default();
    config.guarantee = match params.protocol {
        Protocol::BestEffort => Guarantee::BestEffort,
        Protocol::Reliable => Guarantee::Reliable,
    };
    // The simulation rearranges the copies, in the same way for every algorithm.
    config.order = SendOrder::Ascending;
    config
}

/// A payload spells out which message it is, so that a delivery under another name shows.
fn encode(MessageId { source, batch }: MessageId) -> Vec<u8> {
    let fields = [source.id.0.into(), source.incarnation.0, batch.0];
    fields.map(u64::to_le_bytes).concat()
}

fn decode(payload: &[u8]) -> Option<MessageId> {
    let (&[id, incarnation, batch], []) = payload.as_chunks() else {
        return None;
    };
    let [id, incarnation, batch] = [id, incarnation, batch].map(u64::from_le_bytes);
    let source = Identity::new(ProcessId(id.try_into().ok()?), Incarnation(incarnation));
    let batch = BatchSeq(batch);
    Some(MessageId { source, batch })
}

impl Atree {
    fn new(core: Result<Broadcaster, Error>) -> Self {
        let core = core.expect("the process is in the topology");
        let started = Vec::new();
        Self { core, started }
    }

    fn report(&mut self, result: Result<(), Error>, out: &mut Effects<Envelope>) {
        if let Err(error) = result {
            let rule = match error {
                Error::Gap { .. } => Rule::FifoOrder,
                Error::Suspected(_) => Rule::Detection,
                _ => Rule::NoCreation,
            };
            let what = format!("{} refused an input: {error}", self.core.identity());
            out.events.push(Event::Breach(rule, what));
        }
        let mut start = None;
        while let Some(action) = self.core.poll_action() {
            match action {
                Action::Send(envelope) => self.send(envelope, out),
                Action::StreamStart { source, first } => start = Some((source, first)),
                Action::Deliver(message) => self.deliver(&message, start.take(), out),
                Action::Complete { .. } => out.events.push(Event::Completed),
                Action::Joined => out.events.push(Event::Joined),
                Action::ViewChanged(notice) => out.events.push(Event::Learned(notice)),
                _ => {}
            }
        }
    }

    fn send(&self, envelope: Envelope, out: &mut Effects<Envelope>) {
        // A roster can name an incarnation that no live detector has heard of. Unless one is told
        // that it exists, none will ever report its crash, and its ACK is awaited for ever.
        let to = envelope.to;
        if !to.is_founder() && to > self.core.view().get(to.id).process {
            out.events.push(Event::Learned(Notice::alive(to)));
        }
        out.sends.push((to.id, envelope));
    }

    fn deliver(
        &mut self,
        batch: &Message,
        start: Option<(Identity, Seq)>,
        out: &mut Effects<Envelope>,
    ) {
        let (me, source) = (self.core.identity(), batch.id.source);
        let place = self.started.binary_search(&source).err();
        if start != place.map(|_| (source, batch.first)) {
            let what = format!("{me} misreported where the stream of {source} starts");
            out.events.push(Event::Breach(Rule::FifoOrder, what));
        }
        if let Some(place) = place {
            self.started.insert(place, source);
        }
        for (seq, bytes) in batch.deliveries() {
            let batch = BatchSeq(seq.0);
            let message = MessageId { source, batch };
            out.events.push(match decode(bytes) {
                Some(payload) => Event::Delivered { message, payload },
                None => Event::Breach(Rule::NoCreation, format!("{me} garbled {message}")),
            });
        }
    }
}

impl Algorithm for Atree {
    type Packet = Envelope;

    fn founder(me: ProcessId, params: &Params) -> Self {
        Self::new(Broadcaster::new(params.topology(), me, config(params)))
    }

    fn rejoin(
        me: Identity,
        roster: &Roster,
        params: &Params,
        out: &mut Effects<Envelope>,
    ) -> Option<Self> {
        let core = Broadcaster::rejoin(params.topology(), me, roster, config(params));
        let mut this = Self::new(core);
        this.report(Ok(()), out);
        Some(this)
    }

    fn broadcast(&mut self, payload: MessageId, out: &mut Effects<Envelope>) {
        if let Err(error) = self.core.broadcast(encode(payload).into()) {
            let what = format!("{payload} was refused: {error}");
            out.events.push(Event::Breach(Rule::Completion, what));
        }
        self.report(Ok(()), out);
    }

    fn receive(&mut self, _: ProcessId, envelope: Envelope, out: &mut Effects<Envelope>) {
        let result = self.core.handle_packet(envelope);
        self.report(result, out);
    }

    fn notice(&mut self, notice: Notice, out: &mut Effects<Envelope>) {
        let result = self.core.handle_notice(notice);
        self.report(result, out);
    }

    fn is_waiting(&self) -> bool {
        let mut streams = self.core.streams();
        streams.any(|stream| !stream.awaited.is_empty() || !stream.owed.is_empty())
    }
}
