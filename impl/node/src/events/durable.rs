//! A durable node's events: first those that earlier boots left unhandled, and then the new ones.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::sync::oneshot;

use crate::store::{Journal, Page, Store};
use crate::{Bookmark, Error, Event};

#[derive(Debug)]
pub(super) struct Durable {
    journal: Journal,
    /// Keeps the store open, since events may be handled after the node has stopped.
    store: Option<Store>,
    pub is_manual: bool,
    /// The leftovers that have been read from disk, and the request for more.
    page: std::vec::IntoIter<Event>,
    reading: Option<oneshot::Receiver<Page>>,
}

impl Durable {
    pub fn new(store: Store) -> Self {
        Self {
            journal: store.journal().clone(),
            store: Some(store),
            is_manual: false,
            page: Vec::new().into_iter(),
            reading: None,
        }
    }

    pub fn bookmark(&self) -> Bookmark {
        let (life, events) = (self.journal.life(), self.journal.taken());
        Bookmark { life, events }
    }

    /// The application asks for another event, so it has finished with the others.
    pub fn asked(&self) {
        if !self.is_manual {
            self.journal.mark_handled(self.journal.taken());
        }
    }

    pub fn taken(&self, event: &Event) {
        if event.is_journaled() {
            self.journal.set_taken(self.journal.taken() + 1);
        }
    }

    /// There are no more events. With manual marks, the application may have some yet to mark.
    pub fn ended(&mut self) {
        self.store.take_if(|_| !self.is_manual);
    }

    /// The next leftover, or nothing once all have been taken.
    pub fn poll_leftover(
        &mut self,
        context: &mut Context<'_>,
    ) -> Poll<Result<Option<Event>, Error>> {
        while self.journal.taken() < self.journal.leftovers().end {
            if let Some(event) = self.page.next() {
                self.taken(&event);
                return Poll::Ready(Ok(Some(event)));
            }
            let read = || self.journal.read(self.journal.taken());
            let page = ready!(Pin::new(self.reading.get_or_insert_with(read)).poll(context));
            self.reading = None;
            match page.map_err(|_| self.journal.failure())? {
                Page::Events(events) => self.page = events.into_iter(),
                // A bookmark of an earlier boot has marked them.
                Page::Gone => {
                    let (floor, end) = (self.journal.figures().floor, self.journal.leftovers().end);
                    self.journal.set_taken(floor.min(end));
                }
            }
        }
        // The last page may run on into events that the queue has too.
        self.page = Default::default();
        Poll::Ready(Ok(None))
    }
}
