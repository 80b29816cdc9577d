//! Watches a running node's credentials: takes up renewed files, and warns before they expire.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::watch;
use tracing::{info, warn};

use super::Tls;
use super::causes::date;

/// Reading the files finds a change however it was made, where a watch would miss a swapped link.
const INTERVAL: Duration = Duration::from_secs(2);
const DAY: Duration = Duration::from_secs(24 * 3600);
const WARNING_DAYS: u64 = 30;

/// The watch lasts until this is dropped. It has a thread of its own, as a disk may hang.
#[derive(Debug)]
pub(crate) struct Renewal {
    tls: Tls,
    requests: mpsc::SyncSender<()>,
    /// How many requests have been made.
    asked: Arc<AtomicU64>,
    /// How many had been when the latest finished reading began.
    served: watch::Receiver<u64>,
}

impl Renewal {
    pub fn start(tls: Tls) -> io::Result<Self> {
        let (requests, queue) = mpsc::sync_channel(1);
        let (asked, (done, served)) = (Arc::default(), watch::channel(0));
        let (watched, count) = (tls.clone(), Arc::clone(&asked));
        let thread = std::thread::Builder::new().name("vcube-renewal".into());
        thread.spawn(move || watch(&watched, &queue, &count, &done))?;
        Ok(Self {
            tls,
            requests,
            asked,
            served,
        })
    }

    /// Has the files read now, and the outcome logged even if nothing has changed.
    pub fn request(&self) {
        self.asked.fetch_add(1, SeqCst);
        // A request that is already waiting will do.
        let _ = self.requests.try_send(());
    }

    /// Waits until every request so far has had its outcome.
    pub async fn settled(&self) {
        let (asked, mut served) = (self.asked.load(SeqCst), self.served.clone());
        let _ = served.wait_for(|&served| served >= asked).await;
    }

    pub fn expiry(&self) -> SystemTime {
        self.tls.current().expiry
    }
}

fn watch(tls: &Tls, requests: &mpsc::Receiver<()>, count: &AtomicU64, served: &watch::Sender<u64>) {
    let path = vcube_text::printable(&tls.0.files.certificate.to_string_lossy());
    // When each warning was last given. They are repeated daily.
    let (mut warned_of_expiry, mut warned_of_files) = (None, None);
    let due = |last: Option<Instant>| last.is_none_or(|last| last.elapsed() >= DAY);
    let mut last_contents = None;
    loop {
        if let Some(warning) = expiry_warning(tls.current().expiry, SystemTime::now())
            && due(warned_of_expiry)
        {
            warn!("the certificate from {path} {warning}");
            warned_of_expiry = Some(Instant::now());
        }
        let asked = match requests.recv_timeout(INTERVAL) {
            Ok(()) => true,
            Err(RecvTimeoutError::Timeout) => false,
            Err(RecvTimeoutError::Disconnected) => return,
        };
        let serving = count.load(SeqCst);
        let contents = tls.0.files.read();
        let changed = contents.as_ref().ok() != last_contents.as_ref();
        last_contents = contents.as_ref().ok().cloned();
        // Files that were refused are tried again, since they may only be too early.
        match contents.and_then(|contents| tls.renew(contents)) {
            Ok(false) if !asked => warned_of_files = None,
            Ok(_) => {
                let expiry = date(tls.current().expiry);
                info!("reloaded the certificates; {path} is valid until {expiry}");
                (warned_of_expiry, warned_of_files) = (None, None);
            }
            Err(error) if asked || changed || due(warned_of_files) => {
                let error = vcube_text::printable(&error.to_string());
                warn!("{error}; the certificates that were loaded before stay in use");
                warned_of_files = Some(Instant::now());
            }
            Err(_) => {}
        }
        served.send_replace(serving);
    }
}

fn expiry_warning(expiry: SystemTime, now: SystemTime) -> Option<String> {
    let Ok(left) = expiry.duration_since(now) else {
        let date = date(expiry);
        return Some(format!("expired on {date}: peers refuse new connections"));
    };
    let days = left.as_secs() / DAY.as_secs();
    (days < WARNING_DAYS).then(|| format!("expires in {days} day(s), on {}", date(expiry)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_warning_starts_30_days_ahead() {
        let warning = |hours: u32| {
            let start = SystemTime::UNIX_EPOCH;
            expiry_warning(start + 31 * DAY, start + hours * DAY / 24)
        };
        assert_eq!(warning(23), None);
        let first = "expires in 29 day(s), on 1970-02-01 00:00:00 UTC";
        assert_eq!(warning(25).unwrap(), first);
        assert!(warning(32 * 24).unwrap().starts_with("expired on"));
    }
}
