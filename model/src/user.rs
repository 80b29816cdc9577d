//! Checks a broadcast of your own, written in Rust or as a program in any language.
//!
//! A [`Handler`] is a pure function from one process's state and an input to its next state, and to
//! what it sends and delivers. The checker supplies the rest: channels, timers, crashes and
//! notices. Code whose state cannot be serialised is a [`Stateful`] instead.
//!
//! ```
//! use vcube_model::user::{Answer, Failure, Handler, Input, Message, Request, Runner};
//! use vcube_model::{Id, Instance, Model, Options, Property, Protocol, Verdict};
//!
//! /// The source sends to everyone, and nobody passes anything on.
//! struct Shout;
//!
//! impl Handler for Shout {
//!     type State = ();
//!     type Packet = Message;
//!
//!     fn handle(&self, request: Request<(), Message>) -> Result<Answer<(), Message>, Failure> {
//!         let mut answer = Answer::new(());
//!         match request.input {
//!             Input::Broadcast(m) => (0..request.n).for_each(|to| answer.send(Id(to), m)),
//!             Input::Receive { packet, .. } => answer.delivers.push(packet),
//!             _ => {}
//!         }
//!         Ok(answer)
//!     }
//! }
//!
//! let instance = Instance::new(Protocol::Reliable, 3);
//! let model = Model::with_handler(&instance, &[], Runner::new(Shout))?;
//! let report = model.check(&Options::default(), |_| ())?;
//! assert_eq!(report.property(Property::Validity).unwrap().verdict, Verdict::Holds);
//! assert_eq!(report.property(Property::Agreement).unwrap().verdict, Verdict::Violated);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub use crate::protocols::user::{
    Answer, Breakdown, Clock, Context, Failure, Found, Handler, HandlerError, Input, Message,
    Outgoing, Request, Runner, Stateful, Timed,
};
pub use crate::terms::{Json, UserPacket};
pub use crate::worlds::{Livelock, LivelockWatch, UserProperty};
